"""The bytes of a file that may be compressed."""

import bz2
import errno
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._errors import InputError

_OPENERS: dict[bytes, Callable[..., Any]] = {  # by the first bytes of a compressed file
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZSTD = b"\x28\xb5\x2f\xfd"


def is_compressed(start: bytes) -> bool:
    return start.startswith((*_OPENERS, _ZSTD))


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedIOBase]:
    """The bytes of a file, unpacked if its content is compressed. Failures are `InputError`s."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a pipe: name the files themselves")
        with path.open("rb") as raw:
            magic = raw.peek(8)
            if magic.startswith(_ZSTD):
                raise InputError(f"{path} is compressed with zstd: unpack it, or use gzip")
            opener = next((_OPENERS[key] for key in _OPENERS if magic.startswith(key)), None)
            with opener(raw) if opener else raw as stream:
                yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or f"the archive is damaged ({error})"
        if getattr(error, "errno", None) == errno.EMFILE:
            reason += "; unpack the files, or raise the limit with ulimit -n"
        raise InputError(f"cannot read {path}: {reason}") from None


def read_block(stream: io.BufferedIOBase, size: int) -> bytes:
    """Up to `size` bytes. An archive that is cut off ends where its data end."""
    parts = []
    try:
        while size > 0 and (part := stream.read1(size)):
            parts.append(part)
            size -= len(part)
    except EOFError:
        pass
    return b"".join(parts)


def whole_lines(stream: io.BufferedIOBase) -> Iterator[bytes]:
    """The lines, with their ends. An archive that is cut off ends with its last whole line."""
    with suppress(EOFError):
        yield from stream
