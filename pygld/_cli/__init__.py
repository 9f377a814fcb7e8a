"""The `pygld` command."""

import argparse
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Sequence

from .. import __version__
from .._errors import InputError
from .commands import COMMANDS

_GRACE = 3.0  # seconds that compiled code may keep Ctrl-C waiting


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
    if argv is None:
        _heed_interrupts(args.command)
    try:
        return int(args.run(args))
    except (InputError, OSError) as error:
        print(f"pygld {args.command}: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print(
            f"pygld {args.command}: error: out of memory; use fewer particles or a shorter --tmax",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        print(f"pygld {args.command}: interrupted", file=sys.stderr)
        return 130


def _heed_interrupts(command: str) -> None:
    """End the process after Ctrl-C even inside a long run of LAMMPS. All writes are atomic."""

    def watch() -> None:
        while os.read(reader, 1)[0] != signal.SIGINT:
            pass
        time.sleep(_GRACE)
        print(f"pygld {command}: interrupted", file=sys.stderr, flush=True)
        os._exit(130)

    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    threading.Thread(target=watch, daemon=True).start()
