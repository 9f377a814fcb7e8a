"""The code blocks of a Markdown page, and a reader who types them in one after the other."""

import contextlib
import os
import re
import subprocess
import textwrap
from dataclasses import dataclass

from doc_inputs import SYSTEM

LANGUAGES = ("sh", "python", "lammps", "text")
_FENCED = re.compile(
    r"(?P<comments>(?:^ *<!--.*-->\n+)*)"
    r"^(?P<indent> *)```(?P<language>\w*)\n(?P<code>(?s:.*?))^(?P=indent)```$",
    re.MULTILINE,
)
_EQUATION = re.compile(r"^ *\$\$.*?\$\$", re.MULTILINE | re.DOTALL)
_UNFENCED = re.compile(r"\n\n {4,}\S.*|^ *(```|~~~).*|<!-- (not run|run with).*", re.MULTILINE)
_FILE_NAME = re.compile(r"(?:#!.*\n)?# (in\.\w+|\w+\.(?:py|sh|slurm|ff))\b")
_WHOLE_INPUT = re.compile(r"^(units|read_restart|clear|include in\.gld)\b", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    """`written` is the code on the page, and `code` what is run for it: nothing, if it is empty."""

    language: str
    written: str
    code: str
    line: int


def _block(found, text):
    line = text.count("\n", 0, found.start("indent")) + 1
    if found["language"] not in LANGUAGES:
        raise ValueError(f"line {line}: mark the block with one of {LANGUAGES}")
    code = written = textwrap.dedent(found["code"])
    for comment in re.findall(r"<!-- *(.*?) *-->", found["comments"]):
        change = re.fullmatch(r"run with: (.+?) =>(?: (.*))?", comment)
        if change and change[1] in written:
            code = code.replace(change[1], change[2] or "")
        elif re.fullmatch(r"not run: \S.*", comment):
            code = ""
        else:
            raise ValueError(
                f"line {line}: begin the comment with one of 'not run: REASON' and "
                "'run with: OLD => NEW', where OLD is in the block"
            )
    return Block(found["language"], written, "" if found["language"] == "text" else code, line)


def blocks_of(text):
    """Every code block. One that names no language could be skipped unseen, and is refused."""
    blocks = [_block(found, text) for found in _FENCED.finditer(text)]
    if stray := _UNFENCED.search(_EQUATION.sub("equation", _FENCED.sub("block", text))):
        raise ValueError(f"fence this block, with one of {LANGUAGES}: {stray[0].strip()}")
    return blocks


class Reader:
    """Keeps the working folder, the environment and Python's names from block to block."""

    def __init__(self, folder, names):
        self.folder, self.names, self.environment = folder, names, dict(os.environ)
        self._state = folder.parent / "shell-state"

    def follow(self, blocks):
        for index, block in enumerate(blocks):
            # A block that names its file in a comment is left to the command that uses it.
            if named := _FILE_NAME.match(block.written):
                (self.folder / named[1]).write_text(block.code or block.written)
                later = [other.written for other in blocks[index + 1 :] if other.language == "sh"]
                if any(named[1] in code for code in later):
                    continue
            try:
                if block.code:
                    getattr(self, f"_{block.language}")(block.code)
            except Exception as error:
                error.add_note(f"in the block at line {block.line}:\n{block.code}")
                raise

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
        crashed = "Traceback (most recent call last)" in done.stdout
        assert done.returncode == 0 and not crashed, done.stdout[-3000:]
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
