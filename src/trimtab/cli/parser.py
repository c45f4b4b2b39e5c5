"""Reading a command's arguments.

This is the standard library's parser, which adds next to nothing to a command's start.
"""

import argparse
import glob
import os
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from trimtab.cli import streams
from trimtab.errors import TrimtabError, suggest


class Argument:
    """A flag or a positional argument. The settings are those of `add_argument`."""

    def __init__(self, names: str, metavar: str, explanation: str, **settings: Any) -> None:
        if settings.get("default") is not None:
            explanation += f" The default is {settings['default']}."
        self.names = names.split()
        shape = {"metavar": metavar} if metavar else {"action": "store_true"}
        self.settings = {"help": explanation, **shape, **settings}

    def usage(self) -> str:
        """As it must be given, or nothing for a flag that may be left out."""
        if self.names[0].startswith("-"):
            required = self.settings.get("required")
            return f"{self.names[0]} {self.settings['metavar']}" if required else ""
        forms = {None: "{}", "+": "{}...", "?": "[{}]", "*": "[{}...]"}
        return forms[self.settings.get("nargs")].format(self.settings["metavar"])


class Finished(Exception):
    """The help was asked for, and has been shown."""


class Parser(argparse.ArgumentParser):
    """Of the command `name`, whose `function` takes the `arguments` by keyword."""

    def __init__(
        self, name: str, function: Callable[..., object], arguments: Sequence[Argument]
    ) -> None:
        needed = " ".join(filter(None, (one.usage() for one in arguments)))
        super().__init__(
            prog=f"trimtab {name}",
            usage=f"trimtab {name} {needed} [options]",
            description=function.__doc__,
            formatter_class=lambda prog: argparse.HelpFormatter(prog, max_help_position=28),
            allow_abbrev=False,
        )
        self._flags = ["--help", *(name for one in arguments for name in one.names)]
        for one in arguments:
            self.add_argument(*one.names, **one.settings)

    def read(self, words: Sequence[str]) -> dict[str, Any]:
        """Flags may stand anywhere. Whatever follows "--" is a file."""
        end = words.index("--") if "--" in words else len(words)
        for flag in (word.partition("=")[0] for word in words[:end] if word.startswith("--")):
            if flag not in self._flags:
                # Compared with their dashes, any two short flags would look alike.
                hint = suggest(flag[2:], (one[2:] for one in self._flags if one.startswith("--")))
                self.error(f"there is no option {flag}; " + hint.replace(' "', ' "--'))
        files = (f"./{one}" if one.startswith("-") and one[1:] else one for one in words[end + 1 :])
        return vars(self.parse_intermixed_args([*words[:end], *files]))

    def print_help(self, file: object = None) -> NoReturn:
        streams.write(self.format_help())
        raise Finished

    def error(self, message: str) -> NoReturn:
        message = message.removeprefix("argument ").replace(
            "the following arguments are required:", "missing"
        )
        raise TrimtabError(
            f'{message}{"" if message.endswith("?") else "."} See "{self.prog} --help".'
        )


def expanded(words: Sequence[str]) -> list[str]:
    """With the wildcards filled in, on Windows, whose shells leave that to the program."""
    if os.name != "nt":
        return list(words)
    return [name for word in words for name in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
