"""Writes that lose nothing: they are atomic, and spare inputs, trajectories and topologies."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .._errors import InputError
from .file_kinds import NOTHING, OWN_SUFFIXES, TEXT, kind_of, may_hold_md

StrPath = str | os.PathLike[str]


def require_output(path: StrPath, kind: str, inputs: Iterable[StrPath | None] = ()) -> None:
    """Refuse, before the work starts, to write a file of this `kind` where it would do harm.

    `kind` is a key of `OWN_SUFFIXES`. An existing file may be replaced if it is none of `inputs`,
    under any name, and is empty, of this kind, or a damaged file with this kind's suffix.
    """
    target = Path(os.path.realpath(path))
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)) or target.is_dir():
        raise InputError(f"cannot write {path}: name a file in a folder that exists")
    found = _existing_kind(path)
    for source in inputs:
        if source and target.exists() and Path(source).exists() and target.samefile(source):
            role = "an input" if Path(source) == Path(path) else f"the input {source}"
            raise _spared(path, f"{found} and {role}" if may_hold_md(found) else role)
    damaged = found == TEXT and Path(path).suffix in OWN_SUFFIXES[kind]
    if found not in (NOTHING, kind) and not damaged:
        raise _spared(path, found)


def _existing_kind(path: StrPath) -> str:
    target = Path(os.path.realpath(path))
    if not target.exists() or target.is_dir():
        return NOTHING
    if not target.is_file():
        raise _spared(path, "a device or a pipe")
    try:
        return kind_of(target)
    except OSError as error:
        raise _spared(path, f"a file that cannot be read ({error.strerror})") from None


def _spared(path: StrPath, kind: str) -> InputError:
    return InputError(f"{path} is {kind}, and is left as it is: give the output another name")


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Open a scratch file that replaces `path` once the block ends without an error.

    A reader sees the old file or the new one, never a part. A trajectory or a topology is replaced
    only by one of its own kind, as the data file in a run folder is.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with scratch.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if may_hold_md(found := _existing_kind(path)) and found != kind_of(scratch, target.name):
            raise _spared(path, found)
        scratch.replace(target)
    except OSError as error:
        if error.filename == str(scratch):
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as stream:
        stream.write(text.encode())
