"""An export as text for a terminal."""

from collections import Counter

from trimtab.exporting.results import Export
from trimtab.logs.wording import counted
from trimtab.report import budget_wording as wording
from trimtab.report.quantities import duration
from trimtab.report.terminal import Terminal


def show_export(terminal: Terminal, export: Export) -> str:
    counts, proof, budget = export.operations, export.verification, export.budget
    protections = Counter(export.protections.get(cell, "unprotected") for cell in export.words)
    notes = {
        "Words": ", ".join(dict.fromkeys(export.words.values())),
        "Cells": ", ".join(f"{count} {name}" for name, count in protections.items())
        + (f"; scrubbed every {duration(export.scrub)}" if export.scrub else ""),
        "Memory": counted(export.bytes, "byte"),
        "One step": f"{counted(counts.additions, 'addition')}, "
        f"{counted(counts.multiplications, 'multiplication')}, "
        f"{counted(counts.divisions, 'division')}, {counted(counts.functions, 'function')}",
        "Rounding": f"{export.rounding:.2g} standard deviations from float64, on a short flight",
        "Model's hash": export.hash,
    }
    if budget:
        notes["Budget"] = f"{wording.headline(budget)}. {wording.explanation(budget)}"
    if proof:
        notes["Verified"] = (
            f"the self-test passes; of {proof.flips:,} flipped bits, {proof.harmless:,} changed "
            f"nothing, {proof.rejected:,} were rejected and {proof.unnoticed:,} went unnoticed"
        )
    title = f"{export.name}: {export.gains} gains in {export.arithmetic} arithmetic"
    lines = terminal.notes({label: [text] for label, text in notes.items()})
    return terminal.render([terminal.text(title, "bold"), "", lines])
