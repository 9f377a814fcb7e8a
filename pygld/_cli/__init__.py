"""The `pygld` command. Each module here holds the flags of one subcommand, and no logic."""

import argparse
import logging
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from .._errors import InputError

# A module has `configure(parser)` and `run(args) -> exit status`; its docstring is the help.
COMMANDS = (
    "demo",
    "fit",
    "correlate",
    "convert",
    "reconstruct",
    "check",
    "doctor",
    "plugin-path",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. Bad input gives one line on standard error and status 2."""
    parser = argparse.ArgumentParser(
        prog="pygld", description="From an MD trajectory to a LAMMPS model with pair memory."
    )
    parser.add_argument("--version", action="version", version=f"pygld {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f".{name.replace('-', '_')}", __name__)
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.configure(command)
        command.set_defaults(run=module.run)
    args = parser.parse_args(argv)

    logging.basicConfig(format="%(message)s")
    logging.getLogger("pygld").setLevel(logging.INFO)
    logging.getLogger("MDAnalysis").setLevel(logging.ERROR)  # it lists the formats that it lacks
    warnings.formatwarning = lambda message, *_, **__: f"pygld: warning: {message}\n"
    try:
        return int(args.run(args))
    except (InputError, OSError) as error:
        print(f"pygld {args.command}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"pygld {args.command}: interrupted", file=sys.stderr)
        return 130
