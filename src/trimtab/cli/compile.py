"""`trimtab compile`."""

from pathlib import Path

from trimtab.cli import streams
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument

ARGUMENTS = (
    Argument(
        "jobs",
        "JOB",
        "diagnose, monitor, stress, control or budget. The default is the first three.",
        nargs="*",
    ),
    Argument("--model", "MODEL", "Also this model's filters. May be repeated.", action="append"),
    Argument(
        "--study", "STUDY.toml", "Also this study. May be repeated.", action="append", type=Path
    ),
    Argument(
        "--cpu",
        "NAME",
        "host, x86-64-v4, x86-64-v3, x86-64-v2 or generic. May be repeated. The default is host "
        "and one that is portable.",
        action="append",
    ),
)


def compile_kernels(
    *, jobs: list[str], model: list[str] | None, study: list[Path] | None, cpu: list[str] | None
) -> None:
    """Compile ahead, as when building an image, so that no run has to."""
    with Progress():
        from trimtab.rehearsal import MAIN_JOBS, compile_ahead

        folder = compile_ahead(jobs or MAIN_JOBS, model or (), study or (), cpu or ())
    streams.write(f"The kernels are in {folder}\n")
