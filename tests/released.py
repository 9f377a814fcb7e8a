"""What a release offers and computes, in a form that a later one can be held against.

Only public names are used here, so that any release can run this file. To record one, install it
in an environment of its own, and run from outside the checkout, without PYTHONPATH:

    python tests/released.py table tests/stored/release-0.1.0         # with commit 8f13297
    python tests/released.py auxiliary tests/stored/release-b585733   # with commit b585733

Both write interface.json, the public names and the commands. "table" adds runs of the table form,
an interrupted fit with its result, and the demo's result. "auxiliary" adds:

- fit_keywords.json: the keywords that `fit` accepts, which its signature does not list;
- memory.aux, and auxiliary_runs.npz with the ends of 200-step runs of it;
- mixed.restart and double.restart from step 77, and continued.npz with the ends of their runs;
- one_species.npz and mixture.npz: every array that is measured from a seeded trajectory;
- fits.tar.xz: the finished folders of released_fits.py, and their inputs.
"""

import argparse
import dataclasses
import inspect
import json
import shutil
import sys
import tempfile
import typing
from pathlib import Path
from unittest import mock

import numpy as np
import released_fits
from command import main
from gld_auxiliary import sample_model
from gld_runs import BENCHMARK_KERNEL, final_state, fix, output_of, system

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
# By name: the keywords, the temperature or its ramp, and the tables that are set to zero.
AUXILIARY_RUNS = {
    "default": ("", 1.0, ()),
    "mixed, ramp": ("precision mixed", (0.5, 2.0), ()),
    "double": ("precision double", 1.0, ()),
    "double, no noise": ("precision double", 0.0, ()),
    "double, without d": ("precision double", 1.0, ("d_par", "d_perp")),
    "double, parallel": ("precision double", 1.0, ("c_perp", "d_perp")),
    "double, self memory": ("precision double", 1.0, ("c_par", "d_par", "c_perp", "d_perp")),
}
PRECISIONS = ("mixed", "double")
TARGETS = {"one_species": (20,), "mixture": (18, 7)}  # the particles of each type
STATE = "xu yu zu vx vy vz"
# The options of `reconstruct` that do not take None, with their defaults.
_NOT_NONE = {
    "method": "newton",
    "parts": "both",
    "seed": 1,
    "tolerance": 0.002,
    "report": True,
    "ranks_per_replica": 1,
}


def command_line():
    """The parser of the `pygld` command, caught at the moment when it would parse."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        try:
            main([])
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
        elif name != "self" and not name.startswith("_"):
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
                if not member.startswith("_") or member in ("__iter__", "__len__", "__getitem__"):
                    is_method = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{name}.{member}"] = parameters(value) if is_method else None
        if dataclasses.is_dataclass(item):
            found |= {f"{name}.{field.name}": None for field in dataclasses.fields(item)}
    if "fit" in found:  # `fit_keywords` stands for its **options
        found["fit"] = [entry for entry in found["fit"] if not entry.startswith("*")]
    return found


def fit_accepts(keyword, value, folder):
    """Whether `fit` gets as far as its trajectory, which does not exist."""
    try:
        pygld.fit(folder / "absent.dump", folder / "model", **{keyword: value})
    except TypeError:
        return False
    except (pygld.InputError, OSError) as error:
        return "absent.dump" in str(error)


def fit_keywords(folder):
    """Those of `correlate` and `reconstruct` that `fit` accepts, each with its default."""
    entries = (entry.split() for entry in parameters(pygld.reconstruct))
    found = {name: _NOT_NONE.get(name) for name, kind, _ in entries if kind == "KEYWORD_ONLY"}
    for name, parameter in inspect.signature(pygld.correlate).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            found[name] = parameter.default
    return {name: value for name, value in found.items() if fit_accepts(name, value, folder)}


def table_run(folder, keywords):
    """Positions and velocities of 27 colloids with pair memory, after 200 steps."""
    x = 9.0 * np.indices((3, 3, 3)).reshape(3, -1).T + np.sin(np.arange(81)).reshape(27, 3) + 2
    v = 0.1 * np.cos(np.arange(81)).reshape(27, 3)
    script = system(folder, pygld.read_kernel(BENCHMARK_KERNEL), x, 32.0, v, mass=80, skin=2)
    return final_state(folder, script + fix(folder, keywords) + "run 200", STATE)


def auxiliary_system(folder, model):
    """64 particles of three types and masses in a tilted box, each with about 9 neighbours."""
    x = 2.25 * np.indices((4, 4, 4)).reshape(3, -1).T + 0.4 * np.sin(np.arange(192)).reshape(64, 3)
    v = 0.2 * np.cos(np.arange(192)).reshape(64, 3)
    types = 1 + np.arange(64) % 3
    script = system(folder, model, x + 1, 9.0, v, mass=20, tilt=(0.9, 0, -0.5), types=types)
    return script + "mass 2 35\nmass 3 50\n"


def auxiliary_run(folder, model, name):
    """Positions and velocities after 200 steps."""
    keywords, temperature, zeroed = AUXILIARY_RUNS[name]
    tables = {
        types: dataclasses.replace(pair, **{key: 0 * getattr(pair, key) for key in zeroed})
        for types, pair in model.pair_coupling.items()
        if len(zeroed) < 4
    }
    script = auxiliary_system(folder, dataclasses.replace(model, pair_coupling=tables))
    return final_state(folder, script + fix(folder, keywords, temperature) + "run 200", STATE)


def continued_run(folder, release, precision):
    """Positions and velocities 123 steps after a restart file in the folder `release`."""
    shutil.copyfile(release / f"{precision}.restart", folder / "stored.restart")
    shutil.copyfile(release / "memory.aux", folder / "k.aux")
    script = "read_restart stored.restart\nneighbor 0.4 bin" + fix(folder, f"precision {precision}")
    return final_state(folder, script + "run 123", STATE)


def measured(folder, counts):
    """What `correlate` chooses and finds for so many particles of each type.

    Their velocities decay over a few frames and share a shear wave, so that pairs are correlated.
    """
    rng = np.random.RandomState(len(counts))  # whose stream no release of numpy changes
    types = rng.permutation(np.repeat(np.arange(1, len(counts) + 1), counts))
    edges, mass = np.array([5.0, 5.5, 6.0]), 1.5 * types[:, None] ** 2
    x, v = edges * rng.rand(len(types), 3), rng.randn(len(types), 3) / np.sqrt(mass)
    with (folder / "seeded.dump").open("w") as dump:
        for frame in range(90):
            wave = np.cos(2 * np.pi * x[:, [1, 2, 0]] / edges[[1, 2, 0]]) * rng.randn(3)
            v = 0.8 * v + (0.5 * rng.randn(*v.shape) + 0.45 * wave) / np.sqrt(mass)
            x = (x + 0.05 * v) % edges
            dump.write(f"ITEM: TIMESTEP\n{10 * frame}\nITEM: NUMBER OF ATOMS\n{len(x)}\n")
            dump.write("ITEM: BOX BOUNDS pp pp pp\n" + "".join(f"0 {edge}\n" for edge in edges))
            dump.write("ITEM: ATOMS id type mass x y z vx vy vz\n")
            np.savetxt(dump, np.c_[np.arange(len(x)) + 1, types, mass, x, v], fmt="%.6g")
    return pygld.correlate(folder / "seeded.dump", timestep=0.005, progress=False)


def fields_of(item, path=""):
    """The path of every number, array and string in nested dataclasses, such as `blocks.run`."""
    if isinstance(item, pygld.Mixture):
        pairs = (fields_of(pair, f"pairs.{a},{b}.") for (a, b), pair in item.pairs.items())
        own = ["species", "type_numbers", *fields_of(item.currents, "currents.")]
        return own + [name for names in pairs for name in names]
    if dataclasses.is_dataclass(item):
        names = [field.name for field in dataclasses.fields(item)]
        return [
            found for name in names for found in fields_of(getattr(item, name), f"{path}{name}.")
        ]
    return [] if item is None else [path.removesuffix(".")]


def value_at(item, path):
    """What a path of `fields_of` leads to."""
    for step in path.split("."):
        item = item[tuple(step.split(","))] if "," in step else getattr(item, step)
    return np.asarray(item)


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


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n")


def record_table(folder, scratch):
    np.save(folder / "table_runs.npy", [table_run(scratch, keywords) for keywords in FIX_KEYWORDS])

    loop = pygld.Reconstruction(output=scratch / "fit", **fit_options())
    loop.step()
    shutil.copytree(scratch / "fit", folder / "interrupted-run")
    list(loop)
    np.savez_compressed(folder / "resumed.npz", **outcome(loop.finish()))
    np.savez_compressed(folder / "demo.npz", **outcome(pygld.demo(scratch / "demo")))


def record_auxiliary(folder, scratch):
    write_json(folder / "fit_keywords.json", fit_keywords(scratch))
    pygld.write_auxiliary(sample_model(types=3, noise_rank=2), folder / "memory.aux")
    model = pygld.read_auxiliary(folder / "memory.aux")
    runs = {name: auxiliary_run(scratch, model, name) for name in AUXILIARY_RUNS}
    np.savez(folder / "auxiliary_runs.npz", **runs)

    for precision in PRECISIONS:
        script = auxiliary_system(scratch, model) + fix(scratch, f"precision {precision}")
        output_of(scratch, script + f"run 77\nwrite_restart {folder / precision}.restart")
    ends = {precision: continued_run(scratch, folder, precision) for precision in PRECISIONS}
    np.savez(folder / "continued.npz", **ends)

    for name, counts in TARGETS.items():
        target = measured(scratch, counts)
        arrays = {path: value_at(target, path) for path in fields_of(target)}
        np.savez_compressed(folder / f"{name}.npz", **arrays)
    released_fits.record(folder / "fits.tar.xz", scratch)


if __name__ == "__main__":
    record = {"table": record_table, "auxiliary": record_auxiliary}[sys.argv[1]]
    folder = Path(sys.argv[2]).absolute()
    folder.mkdir()  # what a release has written is never written again
    print(f"recording {Path(pygld.__file__).parent}")
    write_json(folder / "interface.json", {"python": python_names(), "commands": commands()})
    with tempfile.TemporaryDirectory() as scratch:
        record(folder, Path(scratch))
