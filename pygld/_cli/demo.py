"""Reconstruct a colloid suspension from the correlations that come with pygld."""

import argparse

import pygld

from .._model.settings import MEMORIES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", default="pygld-demo", metavar="DIR", help="default: pygld-demo"
    )
    parser.add_argument("--memory", choices=MEMORIES, default="table", help="default: table")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="default: 1")


def run(args: argparse.Namespace) -> int:
    return pygld.demo(args.output, memory=args.memory, seed=args.seed).exit_status
