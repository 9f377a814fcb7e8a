"""The code blocks of a Markdown page, and a reader who types them in one after the other."""

import contextlib
import os
import re
import subprocess
import textwrap
from dataclasses import dataclass

from doc_inputs import SYSTEM

LANGUAGES = ("sh", "python", "lammps", "text")
_FENCED = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
_UNFENCED = re.compile(r"\n\n {4,}\S.*|`python [^`]*`")
_FILE_NAME = re.compile(r"(?:#!.*\n)?# (in\.\w+|\w+\.(?:py|sh|slurm))\b")
_WHOLE_INPUT = re.compile(r"^(units|read_restart|clear)\b", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    line: int


def blocks_of(text):
    """Every code block. One that names no language could be skipped unseen, and is refused."""
    blocks = [
        Block(found[2], textwrap.dedent(found[3]), text.count("\n", 0, found.start()) + 1)
        for found in _FENCED.finditer(text)
    ]
    prose = _FENCED.sub("block", text)
    if stray := _UNFENCED.search(prose) or re.search(r"^ *(```|~~~).*", prose, re.MULTILINE):
        raise ValueError(f"fence this block, with one of {LANGUAGES}: {stray[0].strip()}")
    for block in blocks:
        if block.language not in LANGUAGES:
            raise ValueError(f"line {block.line}: mark the block with one of {LANGUAGES}")
    return blocks


class Reader:
    """Keeps the working folder, the environment and Python's names from block to block."""

    def __init__(self, folder, names):
        self.folder, self.names, self.environment = folder, names, dict(os.environ)
        self._state = folder.parent / "shell-state"

    def follow(self, blocks):
        for index, block in enumerate(blocks):
            # A block that names its file in a comment is left to the command that uses it.
            if named := _FILE_NAME.match(block.code):
                (self.folder / named[1]).write_text(block.code)
                later = [other.code for other in blocks[index + 1 :] if other.language == "sh"]
                if any(named[1] in code for code in later):
                    continue
            try:
                getattr(self, f"_{block.language}")(block.code)
            except Exception as error:
                error.add_note(f"in the block at line {block.line}:\n{block.code}")
                raise

    def _text(self, code):
        """Equations, syntax and output are for reading."""

    def _sh(self, code):
        script = f"set -e -o pipefail\n{code}\nenv -0 > '{self._state}'"
        done = subprocess.run(
            ["bash", "-c", script],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-3000:]
        entries = self._state.read_text().split("\0")[:-1]
        self.environment = dict(entry.split("=", 1) for entry in entries)
        self.folder = type(self.folder)(self.environment["PWD"])

    def _python(self, code):
        with contextlib.chdir(self.folder):
            exec(code, self.names)

    def _lammps(self, code):
        whole = code if _WHOLE_INPUT.search(code) else f"{SYSTEM}\n{code}\nrun 10\n"
        (self.folder / "in.block").write_text(whole)
        self._sh("lmp -in in.block -log none")
