"""Recognising a bag, and making a Log of its topics."""

import re
import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from trimtab.errors import TrimtabError
from trimtab.logs.apart import read_apart
from trimtab.logs.log import Log
from trimtab.logs.tables.build import streams_of

ROS1, MCAP, SQLITE = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0"
METADATA = "metadata.yaml"
_STORAGE = re.compile(r"\.(db3|mcap)(\.zstd)?$")


def is_bag(head: bytes) -> bool:
    return head.startswith((ROS1, MCAP)) or (head.startswith(SQLITE) and b"topic_id" in head)


def is_storage(path: Path) -> bool:
    return bool(_STORAGE.search(path.name))


def storage_files(folder: Path) -> list[Path]:
    """The files of a ROS 2 bag in the order of recording, or none if the folder is not one."""
    try:
        files = [one for one in folder.iterdir() if is_storage(one)]
        described = (folder / METADATA).is_file()
    except OSError:
        return []
    # A recorder that is killed leaves no metadata, but has named its files after the folder.
    own = (one for one in files if re.match(rf"{re.escape(folder.name)}_\d+\.", one.name))
    return sorted(files if described else own, key=lambda one: (len(one.name), one.name))


def read_bag(name: str, source: Path | bytes) -> Log:
    """From a file, a ROS 2 bag's folder, or a file's content."""
    try:
        import_module("rosbags.typesys")
    except ImportError:
        raise TrimtabError('a ROS bag needs rosbags; run: pip install "trimtab[ros]"') from None
    from trimtab.logs.ros.topics import read_topics

    if isinstance(source, bytes):
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "bag")).write_bytes(source)
            return read_bag(name, file)
    files = storage_files(source.resolve()) or [source.resolve()]
    size = sum(one.stat().st_size for one in files)
    tables, warnings = read_apart("a ROS bag", size, read_topics, files)
    streams = (
        replace(one, columns={k.removeprefix(f"{one.name}."): v for k, v in one.columns.items()})
        for table in tables
        for one in streams_of(table)
    )
    return Log(name, "table", tuple(streams), tuple(warnings), _tables=tuple(tables))
