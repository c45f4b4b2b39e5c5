"""Source code for a table of expressions. It holds indices alone, and no text from the model."""

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model.graph import RULES, Graph

LONGEST_PROGRAM = 10_000


def write_program(graph: Graph, variables: list[int], table: list[list[int]]) -> tuple[str, Floats]:
    """The source of `evaluate(v, c, out)`, and the constants c to call it with.

    It reads `variables` from v, takes any others as zero, and writes the table's nonzero entries
    into `out`, row by row. The first constant is the time. Models that differ only in their numbers
    share one source.
    """
    entries = [node for row in table for node in row]
    outputs = {index: node for index, node in enumerate(entries) if node != graph.zero}
    position = {node: index for index, node in enumerate(variables)}
    names: dict[int, str] = {}
    constants = [0.0]
    lines = []
    for node in graph.needed_by(outputs.values()):
        operation, operands, value, _ = graph.nodes[node]
        if operands:
            code = RULES[operation].code.format(*(names[operand] for operand in operands))
        elif operation == "time":
            code = "c[0]"
        elif operation == "constant":
            code = f"c[{len(constants)}]"
            constants.append(value)
        else:
            code = f"v[{position[node]}]" if node in position else "0.0"
        names[node] = f"t{len(names)}"
        lines.append(f"{names[node]} = {code}")
    lines += [f"out[{index}] = {names[node]}" for index, node in outputs.items()]
    if len(lines) > LONGEST_PROGRAM:
        raise TrimtabError(
            f"the nonlinear equations and their derivatives take {len(lines):,} operations, "
            f"more than the limit of {LONGEST_PROGRAM:,}"
        )
    body = "".join(f"    {line}\n" for line in [*lines, "return"])
    return f"def evaluate(v, c, out):\n{body}", np.array(constants, dtype=np.float64)
