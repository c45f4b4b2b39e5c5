"""What every HTML report shares: one file that holds its own styles, scripts and data."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib import resources
from importlib.metadata import version

import jinja2
from markupsafe import Markup

from trimtab.files import PathLike, atomic_write
from trimtab.report import grids, quantities, wording
from trimtab.report.flight import words
from trimtab.report.text import printable


def write_page(
    template: str, path: PathLike, *, has_plots: bool, parts: Sequence[str] = (), **content: object
) -> None:
    """`template` extends `base.html`. Each of `parts` names a further style sheet and script."""
    parts = ["report", *parts]
    scripts = [*([_plotly()] if has_plots else []), *(_asset(f"{name}.js") for name in parts)]
    page = templates().get_template(template)
    pieces = page.generate(
        style=Markup("".join(_asset(f"{name}.css") for name in parts)),
        scripts=[Markup(script) for script in scripts],
        script_hashes=" ".join(map(_csp_hash, scripts)),
        version=version("trimtab"),
        **content,
    )
    with atomic_write(path) as stream:
        stream.writelines(piece.encode() for piece in pieces)


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("trimtab.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(wording=wording, quantities=quantities, grids=grids, words=words)
    return environment


def _asset(name: str) -> str:
    return resources.files("trimtab.report").joinpath("templates", name).read_text("utf-8")


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    # A browser reads every line ending as "\n" before it checks a script against its hash.
    return str(get_plotlyjs()).replace("\r\n", "\n")


def _csp_hash(script: str) -> str:
    """The entry in a content security policy that lets this script, and no other, run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
