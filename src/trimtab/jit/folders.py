"""Where compiled code is kept."""

import tempfile
from pathlib import Path

import numba
from numba.misc.appdirs import user_cache_dir

_BESIDE_PACKAGE = Path(__file__).parent / "__pycache__"


def folders() -> list[Path]:
    """Reading goes on as far as the first that is writable, and new code is written there."""
    named = [Path(numba.config.CACHE_DIR, "trimtab")] if numba.config.CACHE_DIR else []
    return [*named, _BESIDE_PACKAGE, users_folder()]


def users_folder() -> Path:
    return Path(user_cache_dir("numba", appauthor=False), "trimtab")


def writable_folder() -> Path | None:
    return next(filter(is_writable, folders()), None)


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
