"""Compiling the self-test with the user's compiler, and running it."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from trimtab.errors import TrimtabError
from trimtab.exporting.results import Verification
from trimtab.exporting.sources import OPTIMISATION, REQUIRED_FLAGS

_PATIENCE = 900  # s


def compiler() -> list[str]:
    """The command, from CC and CFLAGS as `make` takes them."""
    try:
        command = shlex.split(os.environ.get("CC", "")) or ["cc"]
        flags = shlex.split(os.environ.get("CFLAGS", OPTIMISATION))
    except ValueError:
        raise TrimtabError("verify: CC or CFLAGS has a quote that is not closed") from None
    if not shutil.which(command[0]):
        raise TrimtabError(
            f'verify: there is no C compiler "{command[0]}"; install one, or name yours in CC'
        )
    return [*command, *REQUIRED_FLAGS, *flags]


def verify_files(command: Sequence[str], files: Mapping[str, str]) -> Verification:
    """In a folder of its own, so that a failure leaves nothing behind."""
    with tempfile.TemporaryDirectory(prefix="trimtab-") as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        program = str(Path(folder, "selftest"))
        sources = [str(Path(folder, name)) for name in files if name.endswith(".c")]
        _run([*command, *sources, "-o", program, "-lm"], "the code did not compile")
        printed = _run([program], "the self-test failed")
    counts = re.search(r"(\d+) flips: (\d+) harmless, (\d+) rejected, (\d+) unnoticed", printed)
    if not counts:
        raise TrimtabError("verify: the self-test printed no result; check CC and CFLAGS")
    return Verification(shlex.join(command), *map(int, counts.groups()))


def _run(command: Sequence[str], failure: str) -> str:
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise TrimtabError(f"verify: {failure} within {_PATIENCE} s; try CFLAGS=-O1") from None
    except OSError as error:
        raise TrimtabError(
            f"verify: a program cannot be run here ({error.strerror}); with a cross compiler, "
            "leave out verify and run the self-test on the target"
        ) from None
    if done.returncode:
        lines = (done.stderr + done.stdout).strip().splitlines() or [f"status {done.returncode}"]
        reason = next((one for one in lines if "error" in one or "undefined" in one), lines[0])
        raise TrimtabError(f"verify: {failure}: {reason}; check CC and CFLAGS")
    return done.stdout
