"""The onboard filter, its upset-free twin, the ideal filter and the true plant, as one program.

    z = y − H x⁻        x = x⁻ + K z        x⁻ ← F x + drive

A computed gain is K = P⁻ Hᵀ S⁻¹, and P then takes the Joseph form, which holds for a rounded gain.
Arithmetic is in float64, and a result is rounded to its word when it is stored. Each word is read
once a step, so an upset in it spoils every use in that step. A sensor that is not due has its
innovation, its row of H and its column of K taken as zero.

A design with a target has that target's routines and arithmetic instead, and wraps its angles.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.onboard import cells as names
from trimtab.onboard import instructions as op
from trimtab.onboard import multirate
from trimtab.onboard.angles import dropped_turns
from trimtab.onboard.assembler import ONE, ZERO, Assembler
from trimtab.onboard.design import Design, FilterDesign
from trimtab.onboard.lowering import Lowering
from trimtab.onboard.routines import LinearMatrices
from trimtab.onboard.trace import Routine

_MASTER_COPY = -1


def assemble(design: FilterDesign) -> op.FilterProgram:
    """The program returns the estimate (n,), then the largest size offered to each cell."""
    code, plant = Assembler(), design.plant
    writer = TargetWriter if design.target else _FilterWriter
    filters = upset, twin = writer(code, design, True), writer(code, design, False)
    truth, ideal, first_prediction = _start(code, design)
    for one in filters:
        one.start(first_prediction)
    loop = len(code.instructions)

    w, v = code.noises(plant.Q, plant.R)
    y = code.product(code.constant(plant.H), truth, v)
    judged = slice(design.state, design.state + 1)
    logged = _logged(code, design, y)
    estimates = [upset.update(logged), twin.update(logged), _ideal_update(code, design, ideal, y)]
    errors = [code.add(one[judged], truth[judged], operation=op.SUBTRACT) for one in estimates]
    if design.target:
        errors = [code.wrapped(one, design.model.definition.state_wraps[judged]) for one in errors]
    code.emit(op.SCORE, *(one.item() for one in errors))
    if design.centred:
        drive = w  # The origin moves with the truth. The sign of a noise is of no account.
    else:
        drive = code.constant(plant.drive[:, None])
        moved = code.variable(np.zeros(truth.shape))
        code.product(code.constant(plant.F), truth, code.add(drive, w), into=moved)
        code.copy(moved, truth)
    for one in filters:
        one.predict(drive)
    code.product(code.constant(plant.F), estimates[2], drive, into=ideal)
    return finish(code, loop, table_of(design), filters, [one.item() for one in errors])


def finish(
    code: Assembler,
    loop: int,
    table: Floats,
    filters: Sequence["_FilterWriter"],
    errors: Sequence[int],
) -> op.FilterProgram:
    """`filters` and the rows of their `errors` have first the one that is upset, then its twin."""
    upset, twin = filters
    return op.FilterProgram(
        op.Instruction.of(code.instructions),
        loop,
        np.array(code.initial),
        table,
        tuple(cell.word.grid for cell in upset.design.cells),
        np.append(upset.rows[names.ESTIMATE], twin.largest),
        (errors[0], errors[1]),
        tuple(code.routines),
    )


def table_of(design: FilterDesign) -> Floats:
    """For each step: the gain on board, the ideal one, and NaN for a reading that is not due."""
    ideal = design.ideal_gains
    onboard = np.broadcast_to(design.stored(names.GAIN, design.onboard_gains), ideal.shape)
    table = np.stack([onboard, ideal], axis=1).reshape(len(ideal), -1)
    if design.periodic:
        present = multirate.due(design.plant.model, len(ideal))
        table = np.hstack([table, np.where(present, 0.0, np.nan)])
    return np.ascontiguousarray(table)


def _logged(code: Assembler, design: FilterDesign, y: Ints) -> Ints:
    """The readings (m, 1) as the filter gets them: NaN unless due.

    A target's have their offsets, and are wrapped.
    """
    if design.target and isinstance(form := design.target.form, LinearMatrices):
        turns = [one.wrap for one in design.model.definition.sensors]
        y = code.wrapped(code.add(y, code.constant(form.D[:, -1:])), turns)
    if design.periodic:
        y = code.add(y, looked_up(code, y.shape, 2 * design.plant.H.size))
    return y


def looked_up(code: Assembler, shape: tuple[int, ...], first: int) -> Ints:
    rows = code.variable(np.zeros(shape))
    for column, row in enumerate(rows.ravel().tolist(), first):
        code.emit(op.LOOK_UP, row, column)
    return rows


def _start(code: Assembler, design: FilterDesign) -> tuple[Ints, Ints, Ints]:
    """The truth, and the ideal and the onboard filters' first predictions of it (n, 1).

    A steady gain starts in its steady state, about a truth that is spread as the prior is.
    """
    definition = design.plant.model.definition
    mean, (spread, extra) = definition.x0[:, None], design.first_spread
    truth, ideal = (code.variable(np.zeros(mean.shape)) for _ in range(2))
    prior, error, rounding = code.noises(definition.P0, spread, extra)
    if design.centred:
        truth = np.full_like(truth, ZERO)
        code.copy(error, ideal)
    else:
        offset = prior if design.gains == "stored" else np.full_like(prior, ZERO)
        code.add(code.constant(mean), offset, into=ideal)
        code.add(ideal, error, into=truth)
    first = code.add(ideal, rounding)
    if design.target and design.gains == "stored":
        first = code.wrapped(first, dropped_turns(design.model))
    return truth, ideal, first


def _ideal_update(code: Assembler, design: FilterDesign, prediction: Ints, y: Ints) -> Ints:
    """The estimate (n, 1) of the filter that has neither words nor upsets."""
    K = code.constant(design.ideal_gains[0])
    if design.gains != "stored" or design.periodic:
        K = looked_up(code, K.shape, K.size)
    z = code.product(code.constant(design.plant.H), prediction, y, operation=op.SUBTRACT)
    return code.product(K, z, prediction, into=code.variable(np.zeros(prediction.shape)))


class _FilterWriter:
    """The rows of one filter's memory, and the instructions of its step."""

    def __init__(self, code: Assembler, design: Design, exposed: bool) -> None:
        self.code, self.design = code, design
        self.numbers = {cell: n for n, cell in enumerate(design.exposed if exposed else ())}
        self.largest = code.variable(np.zeros(len(design.cells)))
        definition, n = design.model.definition, len(design.model.states)
        size = n + 4 * len(definition.attitudes)  # with the carries
        self.rows = {
            name: code.variable(np.zeros((size, 1))) for name in (names.ESTIMATE, names.PREDICTION)
        }
        if design.gains != "stored":
            self.rows[names.GAIN] = code.variable(np.zeros((n, len(definition.sensors))))
        if design.gains == "computed":
            for name in (names.COVARIANCE, names.PREDICTED_COVARIANCE):
                self.rows[name] = _mirrored(
                    code.variable(design.target.values[name] if design.target else definition.P0)
                )
        for name, values in design.constants.items():
            self.rows[name] = self._constant(name, values)

    def start(self, prediction: Ints) -> None:
        self.code.copy(prediction, self.rows[names.PREDICTION])
        self.code.copy(prediction, self.rows[names.ESTIMATE])

    def update(self, y: Ints) -> Ints:
        """The estimate (n, 1) after the readings `y` (m, 1)."""
        code, rows, due = self.code, self.rows, self._due(y)
        for name in self.design.constants:
            self._read(name)
        self._store(names.PREDICTION)
        if self.design.gains == "computed":
            self._compute_gain(due)
        elif self.design.gains == "schedule":
            self._look_up_gain()
        z = code.product(rows[names.OBSERVATION], rows[names.PREDICTION], y, operation=op.SUBTRACT)
        K, z = self._where(due.T, rows[names.GAIN]), self._where(due, z)
        code.product(K, z, rows[names.PREDICTION], into=rows[names.ESTIMATE])
        self._store(names.ESTIMATE)
        return rows[names.ESTIMATE]

    def predict(self, drive: Ints) -> None:
        code, rows, F = self.code, self.rows, self.rows[names.TRANSITION]
        code.product(F, rows[names.ESTIMATE], drive, into=rows[names.PREDICTION])
        if self.design.gains == "computed":
            FP = code.product(F, rows[names.COVARIANCE])
            code.product(FP, F.T, rows[names.PROCESS_NOISE], into=rows[names.PREDICTED_COVARIANCE])

    def _due(self, y: Ints) -> Ints:
        """(m, 1): 1 for each reading that is a number, and else 0."""
        due = np.full_like(y, ONE)
        for j, sensor in enumerate(self.design.model.definition.sensors):
            if sensor.period > self.design.model.step:
                due[j] = self.code.variable(0.0)
                self.code.emit(op.MULTIPLY, due[j, 0], y[j, 0], ZERO)
                self.code.emit(op.LESS, due[j, 0], due[j, 0], ONE)
        return due

    def _where(self, flags: Ints, matrix: Ints) -> Ints:
        """The matrix where the flags, which are broadcast, are set; and elsewhere zero."""
        kept = matrix.copy()
        for index, flag in np.ndenumerate(np.broadcast_to(flags, matrix.shape)):
            if flag != ONE and matrix[index] != ZERO:
                kept[index] = self.code.variable(0.0)
                self.code.emit(op.SELECT, int(kept[index]), int(matrix[index]), ZERO, int(flag))
        return kept

    def _fallback(self, cell: names.Cell) -> int:
        """The row that stands in for a word that its code rejects.

        A gain gives way to zero, which skips that correction. Nothing harmless can replace a
        constant, so it is fetched from its master copy.
        """
        if cell.quantity in names.STAND_INS:
            return int(self.rows[names.STAND_INS[cell.quantity]][cell.index].item())
        return ZERO if cell.quantity == names.GAIN else _MASTER_COPY

    def _look_up_gain(self) -> None:
        for column, row in enumerate(self.rows[names.GAIN].ravel().tolist()):
            self.code.emit(op.LOOK_UP, row, column)
        self._read(names.GAIN)

    def _compute_gain(self, due: Ints) -> None:
        """The Joseph form multiplied out: P = P⁻ − K H P⁻ − (P⁻ Hᵀ − K S) Kᵀ."""
        code, rows = self.code, self.rows
        P, H, K = rows[names.PREDICTED_COVARIANCE], rows[names.OBSERVATION], rows[names.GAIN]
        self._store(names.PREDICTED_COVARIANCE)
        H, R = (
            self._where(due, H),
            self._where(due, self._where(due.T, rows[names.MEASUREMENT_NOISE])),
        )
        np.fill_diagonal(R, rows[names.MEASUREMENT_NOISE].diagonal())
        HP = code.product(H, P)
        S = code.product(HP, H.T, R)
        code.copy(code.solve(S, HP).T, K)
        self._store(names.GAIN)
        K = self._where(due.T, K)
        miss = code.product(K, S, HP.T, operation=op.SUBTRACT)
        left, right = np.hstack([K, miss]), np.vstack([HP, K.T])
        code.product(left, right, P, operation=op.SUBTRACT, into=rows[names.COVARIANCE])
        self._store(names.COVARIANCE)

    def _constant(self, quantity: str, values: Floats) -> Ints:
        held = self.design.stored(quantity, values)
        rows = self.code.constant(held)
        for cell in self.numbers:
            if cell.quantity == quantity:
                rows[cell.index] = self.code.variable(held[cell.index])
        return _mirrored(rows) if quantity in names.COVARIANCES else rows

    def _store(self, quantity: str) -> None:
        self._round(quantity)
        self._read(quantity)

    def _round(self, quantity: str) -> None:
        for number, cell in enumerate(self.design.cells):
            if cell.quantity == quantity and str(cell.word) != "float64":
                row = self.rows[quantity][cell.index].item()
                self.code.emit(op.ROUND, row, number, self.largest[number])

    def _read(self, quantity: str) -> None:
        for cell, number in self.numbers.items():
            if cell.quantity == quantity:
                row = self.rows[quantity][cell.index].item()
                self.code.emit(op.READ, row, number, self._fallback(cell))


class TargetWriter(_FilterWriter):
    """The same memory and the same reads, around the routines that `export` prints."""

    def __init__(self, code: Assembler, design: Design, exposed: bool) -> None:
        super().__init__(code, design, exposed)
        assert design.target is not None, "it is chosen for that"
        if names.GATE in design.target.values:
            self.rows[names.GATE] = code.variable(design.target.values[names.GATE])
        self.lowering = Lowering(code, design.target, self.rows)
        self.routines = design.target.routines
        # What the arithmetic gives already fits a word of its own kind.
        self.fitting = all(str(cell.word) == design.target.arithmetic for cell in design.cells)

    def start(self, prediction: Ints) -> None:
        super().start(prediction)
        for name in names.STAND_INS:
            self._round(name)

    def update(self, y: Ints, given: Mapping[str, Ints] | None = None) -> Ints:
        """The inputs and the time may be `given`, and are otherwise zero."""
        for name in self.design.constants:
            self._read(name)
        self._store(names.PREDICTION)
        self._store(names.PREDICTED_COVARIANCE)
        if self.design.gains == "schedule":
            self._look_up_gain()
        self._run(self.routines.update, {"readings": y, **(given or {})})
        self._store(names.ESTIMATE)
        self._store(names.COVARIANCE)
        return self.rows[names.ESTIMATE]

    def mean(self) -> Ints:
        """(n, 1): the output of an extended filter."""
        return self._run(self.routines.mean, {})

    def predict(self, drive: Ints | None = None, given: Mapping[str, Ints] | None = None) -> None:
        """The routine has the model's own drive. A centred design needs `drive` in its place."""
        self._run(self.routines.predict, given or {})
        if drive is not None and self.design.centred:
            rows, own = self.rows[names.PREDICTION], self.design.linear.plant.drive[:, None]
            self.code.add(rows, self.code.add(drive, self.code.constant(-own)), into=rows)

    def _run(self, routine: Routine, given: Mapping[str, Ints]) -> Ints:
        still = np.full((len(self.design.model.inputs), 1), ZERO)
        return self.lowering.run(routine, {"inputs": still, **given})

    def _store(self, quantity: str) -> None:
        if self.fitting:
            self._read(quantity)
            return
        super()._store(quantity)
        if self.numbers:  # A stand-in is written back, in the word of the cell that it stands for.
            self._round(quantity)


def _mirrored(rows: Ints) -> Ints:
    return np.triu(rows) + np.triu(rows, 1).T
