"""The ideal controller: plain LQG that is handed the truth about each fault as it happens.

It is the yardstick for the fault-tolerant controller, whose own step (`step`) takes only readings
and a target. These two functions are the only way in for the truth.
"""

from trimtab.arrays import Floats
from trimtab.control.lqr import design
from trimtab.control.workspace import ControlArrays
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import add_row, copy_rows, multiply_transposed, scale_row, short


@helper
def reveal_noise(control: ControlArrays, gains: Floats, variances: Floats) -> None:
    """Before `observe`: reading i's variance has grown by gains[i] R[i, i] + variances[i].

    That holds until the next `reveal_plant`.
    """
    f, status = control.bank, control.bank.status[0]
    for i in range(status.m):
        short()
        extra = gains[i] * f.suspects[i].noise + variances[i]
        if extra:
            f.noises[min(status.k, 1), i, i] += extra
            status.steady, status.model_changed = 0, True


@routine
def reveal_plant(
    control: ControlArrays,
    plant: Floats,
    faulty: bool,
    new: bool,
    gains: Floats,
    offsets: Floats,
    terms: Floats,
) -> None:
    """Before `decide`: in the coming step, input j delivers gains[j] u[j] + offsets[j].

    `plant` is the true step matrix, with a row for each of the `terms` that act on it, and is `new`
    if the last step had another. It replaces the model only while it is `faulty`. The LQR is
    redesigned if F or B has changed.
    """
    f, status = control.bank, control.bank.status[0]
    stage, noise, n, m, p = f.stages[1], f.noises[1], status.n, status.m, status.p
    known, draws, stop = len(stage), len(plant) - n - m, status.left + n
    status.matrix_current, status.model_changed = False, status.model_changed or faulty
    status.steady *= not new
    copy_rows(stop, stage, plant if faulty else f.model_stages[1], known)
    if faulty:
        multiply_transposed(stop, noise, 0.0, 1.0, plant[draws:], plant[draws:], stop, n + m)
    else:
        copy_rows(stop, noise, f.model_noises[1], stop)
    for j in range(p):
        if offsets[j]:
            add_row(stop, stage[p], offsets[j], stage[j])
    for d in range(len(terms)):
        add_row(stop, stage[p], terms[d], plant[known + d])
    stale = new and status.model_changed
    for j in range(p):
        scale_row(stop, stage[j], gains[j], stage[j])
        stale |= f.suspects[m + j].designed != gains[j] - 1
        f.suspects[m + j].designed = gains[j] - 1
    if stale:
        design(f, control.regulator, stage)
