"""What the parts of the study share as commands: flags, the output folder, and errors."""

import argparse
import json
import logging
import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from mpi4py import MPI  # isort: skip  (first: it loads the MPI library that LAMMPS needs)
from lammps import lammps

import pygld

T = TypeVar("T")
WORLD = MPI.COMM_WORLD
log = logging.getLogger("study")


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    """An argparse type."""

    def number(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a positive number")
        return value

    return number


def new_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("-o", "--output", type=Path, default="study", help="the folder of the whole study")
    add("--quick", action="store_true", help="tiny, noisy runs by default, in study-quick")
    add("--seed", type=positive(int), default=1, help="of all random numbers")
    return parser


def run(
    parser: argparse.ArgumentParser, part: Callable[[argparse.Namespace], int], **quick: object
) -> NoReturn:
    """Run `part` and exit with its status. `quick` holds the defaults under --quick."""
    if parser.parse_args().quick:
        parser.set_defaults(output="study-quick", **quick)
    logging.basicConfig(format="%(message)s", stream=sys.stdout)
    for name in ("study", "pygld"):
        logging.getLogger(name).setLevel(logging.ERROR if WORLD.rank else logging.INFO)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        sys.exit(part(parser.parse_args()))
    except (pygld.InputError, OSError) as error:
        parser.exit(2, None if WORLD.rank else f"{parser.prog}: error: {error}\n")


def on_root(work: Callable[[], T]) -> T:
    """Call `work` on rank 0 alone. Every rank gets its result, or raises its error."""
    result = failure = None
    if WORLD.rank == 0:
        try:
            result = work()
        except Exception as error:
            failure = error
    result, shared = WORLD.bcast((result, failure))
    if shared is not None:
        raise failure or shared
    return result


def output_folder(args: argparse.Namespace, name: str) -> Path:
    """The part's folder: a new one, or one that the same flags made."""
    folder = (args.output / name).resolve()
    record = folder / "flags.json"
    flags = {key: str(value) for key, value in vars(args).items() if key != "output"}
    text = json.dumps(flags, indent=2, sort_keys=True)

    def check() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        if not any(folder.iterdir()):
            record.write_text(text)
        elif not record.exists():
            raise pygld.InputError(f"{folder} holds other files: choose another folder with -o")
        elif record.read_text() != text:
            raise pygld.InputError(f"{record} lists other flags: choose another folder with -o")

    on_root(check)
    return folder


def report(folder: Path, rows: Sequence[Mapping[str, Any]], **numbers: Any) -> None:
    """Print `rows` as a table and then `numbers`, and save both as results.json."""

    def cell(value: Any) -> str:
        return f"{value:.3g}" if isinstance(value, float) else "-" if value is None else str(value)

    if rows:
        table = [list(rows[0]), *([cell(value) for value in row.values()] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for line in table:
            log.info("  ".join(map(str.rjust, line, widths)))
    for name, value in numbers.items():
        log.info(f"{name}: {cell(value)}")
    text = json.dumps({"rows": rows, **numbers}, indent=2)
    on_root(lambda: (folder / "results.json").write_text(text + "\n"))
    log.info(f"the results are in {folder}")


def open_lammps(log_file: Path | str = "none", **variables: object) -> lammps:
    """A silent LAMMPS on all ranks, for a `with` block. It finds pygld's plugin by itself."""
    flags = [word for name, value in variables.items() for word in ("-var", name, str(value))]
    return lammps(cmdargs=["-screen", "none", "-nocite", "-log", str(log_file), *flags], comm=WORLD)
