"""The `pygld` command."""

import argparse
import logging
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from .._errors import InputError
from .commands import COMMANDS


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. Bad input gives one line on standard error and status 2."""
    parser = argparse.ArgumentParser(
        prog="pygld", description="From an MD trajectory to a LAMMPS model with pair memory."
    )
    parser.add_argument("--version", action="version", version=f"pygld {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for configure in COMMANDS:
        name, text = configure.__name__.replace("_", "-"), configure.__doc__
        command = commands.add_parser(name, help=text, description=text)
        command.set_defaults(run=configure(command))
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
