"""Show which LAMMPS, MPI and plugin are in use, test them, and name the cure for each fault."""

import argparse
import textwrap

import pygld


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Start it without mpiexec. The exit status is 1 if it finds a fault."


def run(args: argparse.Namespace) -> int:
    from .._lammps.doctor import examine

    print(f"{'pygld':20} {pygld.__version__}")
    faults = 0
    for finding in examine():
        text = finding.text if finding.fine else f"FAULT: {finding.text}"
        print(f"{finding.subject:20} {textwrap.indent(text, ' ' * 21).lstrip()}", flush=True)
        faults += not finding.fine
    return 1 if faults else 0
