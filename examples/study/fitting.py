"""The models of the study: how they are fitted, and which one the later parts start from."""

import argparse
from pathlib import Path
from typing import Any

import pygld


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """The defaults of pygld, or with --quick small and short GLD runs and no report."""
    small = {"particles": 150, "steps": 400, "report": False} if args.quick else {}
    return {"seed": args.seed, **small}


def reference_model(args: argparse.Namespace) -> pygld.Model:
    """The model of the 32 colloids whose correlations come with pygld. It is fitted only once."""
    return pygld.demo(args.output / "model", **fit_options(args))


def add_model_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", type=Path, help="a finished model's folder, in place of that of pygld demo"
    )


def model_folder(args: argparse.Namespace) -> Path:
    folder = args.model or reference_model(args).folder
    for name in ("result.json", "pair.table"):
        if not (folder / name).exists():
            raise pygld.InputError(
                f"{folder} has no {name}: give the folder of a finished model with a pair potential"
            )
    return folder.resolve()


def quality(model: pygld.Model) -> dict[str, Any]:
    """How the fresh run meets the target. The rms differences are in units of C(0)."""
    names = ("residual", "vacf_rms", "cross_rms", "auto_rms", "temperature_ratio")
    return {
        "converged": model.converged,
        "gld_runs": len(model.iterations),
        **{name: getattr(model.final, name) for name in (*names, "lowest_eigenvalue")},
    }
