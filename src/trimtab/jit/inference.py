"""Numba's type inference, with each call's signature worked out once.

Numba tries every template of a function or an operator at each use, in each round of inference, and
up to four times more while lowering. The answer depends only on the types and the compiler's flags.
"""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import errors, typing


@cache
def remembering(context: Any, flags: str) -> Any:
    """A view of Numba's typing context, for the functions that are compiled with these flags."""
    view = copy.copy(context)
    view.__class__, view.answers = _Context, {}
    return view


class _Context(typing.Context):  # type: ignore[misc]
    answers: dict[Any, Any]

    def recall(self, function: Any, given: Any, resolve: Callable[..., Any], *rest: Any) -> Any:
        """`resolve(*rest)`: the signature of `function` for the `given` types."""
        key = (
            resolve.__name__,
            getattr(function, "_code", function),
            *(one._code for one in given),
        )
        chosen = getattr(function, "_impl_keys", {})  # Numba's note of the template that matched
        if key not in self.answers:
            try:
                found = resolve(*rest)
            except errors.TypingError as error:
                if not isinstance(function, _Operator):
                    raise
                found = str(error)
            self.answers[key] = found, chosen.get(getattr(found, "args", None)), function, given
        found, template, *_ = self.answers[key]
        if isinstance(found, str):
            raise errors.TypingError(found)
        if template is not None:
            chosen[found.args] = template
        return found

    def resolve_function_type(self, function: Any, given: Any, named: Any) -> Any:
        resolve = super().resolve_function_type
        if named or not all(isinstance(one, types.Type) for one in given):
            return resolve(function, given, named)
        return self.recall(function, given, resolve, function, given, named)

    def resolve_getattr(self, kind: Any, name: str) -> Any:
        return self.recall(name, [kind], super().resolve_getattr, kind, name)

    def resolve_static_getitem(self, value: Any, index: Any) -> Any:
        if isinstance(value, types.Array) and not isinstance(index, str):
            return None
        return super().resolve_static_getitem(value, index)

    def resolve_value_type(self, value: Any) -> Any:
        kind = super().resolve_value_type(value)
        if getattr(value, "__module__", None) == "_operator" and type(kind) is types.Function:
            return _operator(kind)
        return kind


class _Operator(types.Function):  # type: ignore[misc]
    """The type of an operator, which Numba asks directly and not through the context."""

    def get_call_type(self, context: Any, given: Any, named: Any) -> Any:
        return context.recall(self, given, super().get_call_type, context, given, named)


@cache
def _operator(kind: Any) -> _Operator:
    return _Operator(kind.templates)
