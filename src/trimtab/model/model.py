"""The public `Model`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import ArrayLike

from trimtab.errors import TrimtabError
from trimtab.model.checks import positive
from trimtab.model.definition import Definition
from trimtab.model.matrices import define
from trimtab.model.statespace import arguments_of, statespace_of


@dataclass(frozen=True, eq=False)
class Model:
    """A system with its sensors, made by `load_model` or by one of the `from_` methods.

    `step` is the sample period in seconds. `states`, `sensors` and `inputs` are names, in the order
    of the columns of every array. `definition` is private to Trimtab.
    """

    name: str
    step: float
    states: tuple[str, ...]
    sensors: tuple[str, ...]
    inputs: tuple[str, ...]
    definition: Definition = field(repr=False)

    @classmethod
    def from_text(cls, text: str) -> "Model":
        """From what a model file would hold."""
        from trimtab.model.reader import model_of_text

        return model_of_text(text)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> "Model":
        """From a model file's tables. Arrays may stand for lists, and `format` may be left out."""
        from trimtab.model.reader import model_of_tables

        return model_of_tables(tables)

    @classmethod
    def from_matrices(
        cls,
        *,
        transition: ArrayLike,
        observation: ArrayLike,
        process_noise: ArrayLike,
        measurement_noise: ArrayLike,
        initial_mean: ArrayLike,
        initial_covariance: ArrayLike,
        control: ArrayLike | None = None,
        feedthrough: ArrayLike | None = None,
        cross_covariance: ArrayLike | None = None,
        step: float = 1.0,
        states: Sequence[str] | None = None,
        sensors: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        name: str = "matrices",
    ) -> "Model":
        """x[k+1] = F x[k] + B u[k] + w[k] and y[k] = H x[k] + D u[k] + v[k].

        For n states, m sensors and p inputs: `transition` F is (n, n), `observation` H (m, n),
        `control` B (n, p) and `feedthrough` D (m, p). The noises are covariances, of w (n, n), of
        v (m, m) and of w[k] with v[k] (n, m). The prior applies at the first sample, and a
        variance of `inf` in it says that nothing is known of that state.

        A number stands for a 1×1 matrix. A 3-D matrix varies with time and has one entry a sample;
        entry k carries sample k to k + 1, so the last is unused except in H, D and v's covariance.
        The default names are x0, x1, …, y0, y1, … and u0, u1, ….
        """
        matrices = {
            "transition": transition,
            "observation": observation,
            "process_noise": process_noise,
            "measurement_noise": measurement_noise,
            "control": control,
            "feedthrough": feedthrough,
            "cross_covariance": cross_covariance,
        }
        names, definition = define(
            name, matrices, (initial_mean, initial_covariance), (states, sensors, inputs)
        )
        return cls(name, positive("step", step), *names, definition)

    @classmethod
    def from_statespace(
        cls,
        system: Any,
        *,
        process_noise: ArrayLike,
        measurement_noise: ArrayLike,
        initial_mean: ArrayLike,
        initial_covariance: ArrayLike,
        step: float | None = None,
    ) -> "Model":
        """From python-control's StateSpace, with its names. The rest is as in `from_matrices`.

        A continuous system stays so. It needs a `step`, and `process_noise` is a spectral density.
        """
        model = cls.from_matrices(
            process_noise=process_noise,
            measurement_noise=measurement_noise,
            initial_mean=initial_mean,
            initial_covariance=initial_covariance,
            **arguments_of(system, step),
        )
        if system.dt == 0 and model.definition.samples is not None:
            raise TrimtabError(
                "system: it is continuous, so its noises cannot vary with the sample"
            )
        return replace(model, definition=replace(model.definition, continuous=system.dt == 0))

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value: a number, or an array for a vector, a matrix or an attitude."""
        from trimtab.model.variants import parameter_values

        return parameter_values(self)

    def with_parameters(self, values: Mapping[str, Any]) -> "Model":
        """A new model with these parameters set, as a file would set them. Derived ones follow."""
        from trimtab.model.variants import with_parameters

        return with_parameters(self, values)

    def linearise(self, point: Mapping[str, ArrayLike] | None = None) -> "Model":
        """A linear model that touches this one at a `point` of its states, inputs and `time`.

        A name may be that of a whole vector. What is left out is at its prior mean, its default, or
        zero. States keep their units and their origin, but an attitude becomes three numbers: the
        rotation vector from the point's attitude, in rad.
        """
        from trimtab.model.variants import linearise

        return linearise(self, {} if point is None else point)

    def to_statespace(self) -> Any:
        """As python-control's StateSpace, continuous if this is. Noises and constants are lost."""
        return statespace_of(self.definition, self.step, (self.states, self.sensors, self.inputs))


def check_model(model: object) -> None:
    """Refuse a name, or swapped arguments, where a model is wanted."""
    if not isinstance(model, Model):
        raise TrimtabError(
            f"model: expected a Model, not a value of type {type(model).__name__}; "
            "make one with load_model or Model.from_matrices"
        )
