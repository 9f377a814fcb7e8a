"""From parsed flags to the keyword arguments of the function behind a command."""

import argparse
from typing import Any


def options_of(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(args).items() if name not in ("command", "run")}
