"""Typed records for kernels: a class of annotated fields stands for a NumPy structured dtype.

    class Channel(Record):
        variance: float  # of one reading, in its unit squared
        count: int
        silent: bool

    channels: Records[Channel] = Channel.zeros(3)

In a kernel and in Python alike, `channels[0].count` reads or writes one field in place. Python can
also take a whole column, as `channels["count"]`. A field is a `float`, an `int` (both of 64 bits),
a `bool`, a NumPy scalar type such as `np.uint64`, or a short array: `Annotated[Floats, 3]` or
`Annotated[Ints, 3]`.
"""

import inspect
import typing
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints

_Element = TypeVar("_Element")

if TYPE_CHECKING:
    _Scalar = object  # So that a field may have the name of a NumPy attribute, such as `size`.

    class Records(np.ndarray[Any, np.dtype[np.void]], Generic[_Element]):
        """An array of one kind of `Record`."""

        @overload  # type: ignore[override]
        def __getitem__(self, key: int | np.integer | tuple[int, int]) -> _Element: ...
        @overload
        def __getitem__(self, key: str) -> NDArray[Any]: ...
        @overload
        def __getitem__(self, key: slice | NDArray[Any] | tuple[int, slice]) -> Self: ...
        def __getitem__(self, key: Any) -> Any: ...
        def __setitem__(self, key: Any, value: Any) -> None: ...
        def __iter__(self) -> Iterator[_Element]: ...  # type: ignore[override]

else:
    _Scalar, Records = np.void, np.ndarray


class Record(_Scalar):
    """The base of a record's declaration. `DTYPE` has the fields in order, aligned as in C."""

    DTYPE: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        fields = inspect.get_annotations(cls, eval_str=True)
        layout = [(name, _field_type(hint)) for name, hint in fields.items()]
        cls.DTYPE = np.dtype((cls, np.dtype(layout, align=True)))
        if cls.DTYPE.hasobject:
            raise TypeError(f"{cls.__name__}: a field must be a float, int, bool or NumPy scalar")
        for name in fields:
            setattr(cls, name, _field(name))

    @classmethod
    def zeros(cls, *shape: int) -> Records[Self]:
        return cast(Records[Self], np.zeros(shape, cls.DTYPE))

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, ...]]) -> Records[Self]:
        """From tuples of the fields, in order."""
        return cast(Records[Self], np.array(rows, cls.DTYPE))


def _field_type(hint: Any) -> Any:
    if typing.get_origin(hint) is not typing.Annotated:
        return hint
    array, *shape = typing.get_args(hint)
    return {Floats: np.float64, Ints: np.int64}[array], tuple(shape)


def _field(name: str) -> property:
    return property(lambda self: self[name], lambda self, value: self.__setitem__(name, value))
