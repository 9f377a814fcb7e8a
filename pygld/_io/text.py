"""Small text tables: their encodings, and the ways to spell a number."""

import codecs
import math
import re
from pathlib import Path

from .._errors import InputError
from .compressed import is_compressed, open_bytes
from .files import StrPath

# Fortran writes 1.0D-03, and drops the letter from an exponent of three digits: 1.0-100.
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([+-]?[0-9]+)|([+-][0-9]{3}))?", re.IGNORECASE
)


def read_lines(path: StrPath, kind: str) -> list[str]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or a code page, with any line ending.

    The file may be compressed.
    """
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {kind} {path}: {error.strerror}") from None
    if is_compressed(raw):
        with open_bytes(Path(path)) as stream:
            raw = stream.read()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8"  # numbers are ASCII in every code page; the rest is comments
    text = raw.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{kind} {path} is binary: it must be text")
    return re.split(r"\r*\n|\r", text.replace("\ufeff", "").rstrip("\x1a"))


def first_word(path: StrPath) -> str:
    """The first word outside the comments at the head of a file, in lower case, or ""."""
    try:
        with Path(path).open("rb") as stream:
            head = stream.read(1 << 20)
    except OSError:
        return ""  # the reader that follows says why
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # also UTF-16 and a BOM
    words = re.sub(rb"#[^\r\n]*", b"", text).split(maxsplit=1)
    return words[0].decode("latin-1").lower() if words else ""


def parse_number(word: str) -> float | None:
    """The finite number that a word spells, or None."""
    match = _NUMBER.fullmatch(word.replace("\u2212", "-"))
    if match is None:
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if math.isfinite(value) else None


def as_comment(text: str) -> str:
    """A comment for LAMMPS, which no line break, triple quote or last & in `text` can leave."""
    printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return "# " + re.sub(r"&(?= *$)", "&.", printable.replace('"""', "'''"))
