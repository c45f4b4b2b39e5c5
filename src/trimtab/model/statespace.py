"""Models to and from python-control's StateSpace, which is not needed for anything else."""

from typing import Any

from trimtab.errors import TrimtabError
from trimtab.model.checks import positive
from trimtab.model.definition import Definition, Linear
from trimtab.model.matrices import Names

_PARTS = ("A", "B", "C", "D", "dt", "name", "state_labels", "input_labels", "output_labels")


def arguments_of(system: Any, step: float | None) -> dict[str, Any]:
    """What `Model.from_matrices` takes from a StateSpace."""
    if not all(hasattr(system, part) for part in _PARTS):
        raise TrimtabError(
            f"system: expected a StateSpace, not a value of type {type(system).__name__}; "
            "convert it with control.ss"
        )
    if system.dt is None:
        raise TrimtabError("system: its dt is None; give it 0 for continuous time, or a period")
    own = None if system.dt is True or system.dt == 0 else float(system.dt)
    if own is None and step is None:
        raise TrimtabError("step: the system has no sample period; give one, in seconds")
    if own is not None and step is not None and positive("step", step) != own:
        raise TrimtabError(f"step: the system's own is {own:g} s; leave this out")
    driven = {"control": system.B, "feedthrough": system.D, "inputs": system.input_labels}
    return {
        "transition": system.A,
        "observation": system.C,
        "step": own or step,
        "states": system.state_labels,
        "sensors": system.output_labels,
        "name": system.name,
    } | (driven if system.input_labels else {})


def statespace_of(definition: Definition, step: float, names: tuple[Names, Names, Names]) -> Any:
    """`names` are those of the states, sensors and inputs."""
    form, (states, sensors, inputs) = definition.form, names
    if not isinstance(form, Linear) or definition.samples is not None:
        raise TrimtabError(f"{definition.origin}: a StateSpace must be linear and constant")
    try:
        import control
    except ImportError:
        raise TrimtabError("python-control is not installed; run: pip install control") from None
    p, period = len(inputs), 0 if definition.continuous else step
    matrices = form.A[0], form.B[0, :, :p], form.H[0], form.D[0, :, :p]
    labels = {"states": states, "outputs": sensors, "inputs": inputs}
    # python-control reserves the full stop, to separate a system's name from a signal's.
    plain = {key: [name.replace(".", "_") for name in one] for key, one in labels.items()}
    return control.ss(*matrices, period, **plain)
