"""Go from MD trajectories to a coarse-grained model with memory."""

import argparse

import pygld

from .correlate import add_measurement_flags
from .options import options_of
from .reconstruct import EPILOG, add_fit_flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EPILOG
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the model's folder")
    add_measurement_flags(parser)
    add_fit_flags(parser, memory="auxiliary")


def run(args: argparse.Namespace) -> int:
    return pygld.fit(**options_of(args)).exit_status
