"""What a release offers and computes, in a form that a later one can be held against.

Only public names are used here, so that any release can run this file. With a release installed,
`python tests/released.py FOLDER` records it; tests/stored/release-0.1.0 was made so.
"""

import argparse
import dataclasses
import inspect
import json
import shutil
import sys
import tempfile
import typing
from importlib.metadata import distribution
from pathlib import Path
from unittest import mock

import numpy as np
from gld_runs import BENCHMARK_KERNEL, final_state, fix, system

import pygld

FINISHED_FOLDER = Path(__file__).with_name("stored") / "format1-run"
KERNEL_TABLES = ("ks", "kp_par", "dks_par", "kp_perp", "dks_perp")
# Together these use every keyword of the fix, with each of its named values.
FIX_KEYWORDS = (
    "",
    "noise polynomial precision mixed indefinite warn window 5",
    "precision double tol 1e-6",
    "noise lanczos precision double tol 1e-8 indefinite error",
)


def command_line():
    """The parser of the `pygld` command, caught at the moment when it would parse."""
    (script,) = distribution("pygld").entry_points.select(group="console_scripts", name="pygld")
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        try:
            script.load()([])
        except SystemExit:
            return parse.call_args.args[0]


def commands():
    """For each subcommand, its flags and its positional arguments, the latter by position."""
    (subcommands,) = (action.choices for action in command_line()._actions if action.choices)
    found = {}
    for name, parser in subcommands.items():
        positional = [action for action in parser._actions if not action.option_strings]
        actions = {f"#{place}": action for place, action in enumerate(positional)}
        actions |= {flag: action for action in parser._actions for flag in action.option_strings}
        found[name] = {
            flag: {
                "nargs": action.nargs,
                "default": repr(action.default),
                "required": action.required,
                "choices": action.choices and list(action.choices),
            }
            for flag, action in actions.items()
            if flag not in ("-h", "--help")
        }
    return found


def parameters(function):
    """Name, kind and default of each. A typed `**options` counts as its keywords."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD and typing.get_args(parameter.annotation):
            (options,) = typing.get_args(parameter.annotation)
            found += [f"{key} KEYWORD_ONLY optional" for key in options.__annotations__]
        elif parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            found.append(f"* {parameter.kind.name} optional")
        elif name != "self":
            default = (
                "required" if parameter.default is parameter.empty else repr(parameter.default)
            )
            found.append(f"{name} {parameter.kind.name} {default}")
    return found


def python_names():
    """The parameters of all that can be called, and None for fields and properties."""
    found = {}
    for name in pygld.__all__:
        item = getattr(pygld, name)
        is_exception = inspect.isclass(item) and issubclass(item, Exception)
        found[name] = None if is_exception or not callable(item) else parameters(item)
        if inspect.isclass(item) and not is_exception:
            for member, value in inspect.getmembers(item):
                if not member.startswith("_") or member in ("__iter__", "__len__"):
                    is_method = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{name}.{member}"] = parameters(value) if is_method else None
        if dataclasses.is_dataclass(item):
            found |= {f"{name}.{field.name}": None for field in dataclasses.fields(item)}
    return found


def table_run(folder, keywords):
    """Positions and velocities of 27 colloids with pair memory, after 200 steps."""
    x = 9.0 * np.indices((3, 3, 3)).reshape(3, -1).T + np.sin(np.arange(81)).reshape(27, 3) + 2
    v = 0.1 * np.cos(np.arange(81)).reshape(27, 3)
    script = system(folder, pygld.read_kernel(BENCHMARK_KERNEL), x, 32.0, v, mass=80, skin=2)
    return final_state(folder, script + fix(folder, keywords) + "run 200", "xu yu zu vx vy vz")


def fit_options():
    """Of a small fit that starts from a wrong kernel, so that each iteration has work to do."""
    kernel = pygld.read_kernel(FINISHED_FOLDER / "kernel.gld")
    return {
        "target": pygld.read_correlations(FINISHED_FOLDER / "target.npz"),
        "start": dataclasses.replace(kernel, ks=1.5 * kernel.ks),
        "potential": FINISHED_FOLDER / "pair.table",
        "particles": 40,
        "steps": 800,
        "max_iterations": 2,
        "report": False,
    }


def outcome(model):
    """The kernel and potential of a finished fit, and the figures of its fresh run."""
    figures = ("residual", "vacf_rms", "cross_rms", "auto_rms", "temperature_ratio", "diffusion")
    return {
        **{name: getattr(model.kernel, name) for name in KERNEL_TABLES},
        **{name: getattr(model.final, name) for name in figures},
        "vacf": model.final.correlations.vacf,
        "energy": model.potential.energy,
        "iterations": len(model.iterations),
        "converged": model.converged,
    }


def record(folder, scratch):
    surface = {"python": python_names(), "commands": commands()}
    (folder / "interface.json").write_text(json.dumps(surface, indent=1) + "\n")
    np.save(folder / "table_runs.npy", [table_run(scratch, keywords) for keywords in FIX_KEYWORDS])

    loop = pygld.Reconstruction(output=scratch / "fit", **fit_options())
    loop.step()
    shutil.copytree(scratch / "fit", folder / "interrupted-run")
    list(loop)
    np.savez_compressed(folder / "resumed.npz", **outcome(loop.finish()))
    np.savez_compressed(folder / "demo.npz", **outcome(pygld.demo(scratch / "demo")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]), Path(scratch))
