"""Print the path of the LAMMPS plugin, for `plugin load`."""

import argparse

import pygld


def configure(parser: argparse.ArgumentParser) -> None:
    """This command has no flags."""


def run(args: argparse.Namespace) -> int:
    print(pygld.plugin_path())
    return 0
