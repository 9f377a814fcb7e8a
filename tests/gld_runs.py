"""Small systems for the tests of the fix, run in this process or through `lmp`."""

import os
import subprocess
from pathlib import Path

import numpy as np

import pygld

ROOT = Path(__file__).parents[1]
BENCHMARK_KERNEL = ROOT / "benchmarks" / "benchmark.gld"
DT = 0.05  # of the sample kernels, and the default for an auxiliary model


def system(
    folder, model, x, edge, v=None, mass=1.0, head="", tilt=None, skin=0.4, name="k", types=1
):
    """Write the data file, and the file of a kernel or an auxiliary model.

    Returns the input up to, but without, the fix.
    """
    if isinstance(model, pygld.Kernel):
        pygld.write_kernel(model, folder / f"{name}.gld")
        (folder / f"{name}.aux").unlink(missing_ok=True)
    else:
        pygld.write_auxiliary(model, folder / f"{name}.aux")
    types = np.broadcast_to(types, len(x))
    lines = ["test", "", f"{len(x)} atoms", f"{max([2, *types])} atom types"]
    flat = "dimension 2" in head
    for axis in "xyz":
        low, high = (-edge / 100, edge / 100) if flat and axis == "z" else (0, edge)
        lines.append(f"{low} {high} {axis}lo {axis}hi")
    lines += [] if tilt is None else ["{} {} {} xy xz yz".format(*tilt)]
    lines += ["", "Atoms # atomic", ""]
    lines += [
        f"{i + 1} {types[i]} {a} {b} {c}" for i, (a, b, c) in enumerate(np.asarray(x).tolist())
    ]
    if v is not None:
        lines += ["", "Velocities", ""]
        lines += ["{} {} {} {}".format(i, *row) for i, row in enumerate(v.tolist(), 1)]
    (folder / f"{name}.data").write_text("\n".join(lines) + "\n")
    return f"""
        units {model.units}
        atom_modify map yes
        {head}
        read_data {folder / name}.data
        mass * {mass}
        neighbor {skin} bin
        timestep {getattr(model, "dt", DT)}
    """


def model_file(folder, name="k"):
    """The form and the file of the model that `system` wrote last under this name."""
    path = folder / f"{name}.aux"
    return ("auxiliary", path) if path.exists() else ("table", path.with_suffix(".gld"))


def fix(folder, options="", temperature=1.0, seed=7, group="all", name="k"):
    """The fix command. `temperature` may be a pair, for a ramp."""
    (form, path), (start, stop) = model_file(folder, name), np.broadcast_to(temperature, 2)
    return f"\nfix bath {group} gld {start} {stop} {seed} {form} {path} {options}\n"


def launch(folder, script, ranks=1, flags=(), env=None, timeout=240):
    (folder / "in.test").write_text(script + "\n")
    command = ["lmp", "-in", "in.test", "-log", "none", *flags]
    return subprocess.run(
        ["mpiexec", "-n", str(ranks), *command] if ranks > 1 else command,
        cwd=folder,
        env={**os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        timeout=timeout,
    )


def output_of(folder, script, **how):
    result = launch(folder, script, **how)
    assert result.returncode == 0, result.stdout
    return result.stdout


def error_of(folder, script, **how):
    """The message of a run that must end with a LAMMPS error, not with a crash."""
    result = launch(folder, script, **how)
    assert result.returncode == 1, result.stdout
    return result.stdout[result.stdout.index("ERROR") :]


def final_state(folder, script, columns="vx vy vz", **how):
    """Run the script, and give these columns at its end, by atom ID."""
    dump = f'\nwrite_dump all custom end.dump {columns} modify sort id format float "%.17g"'
    output_of(folder, script + dump, **how)
    return np.loadtxt(folder / "end.dump", skiprows=9, ndmin=2)


def by_id(lmp, values):
    count = lmp.extract_setting("nlocal")
    return values[:count][np.argsort(lmp.numpy.extract_atom("id")[:count])]


def atoms(lmp, name):
    return by_id(lmp, lmp.numpy.extract_atom(name))


def bath_forces(lmp):
    """Friction and random forces of the last step, [2, N, 3]."""
    return by_id(lmp, lmp.numpy.extract_fix("bath", 1, 2)).reshape(-1, 2, 3).transpose(1, 0, 2)


def bath_vector(lmp):
    return [lmp.extract_fix("bath", 0, 1, index) for index in range(6)]


def sample(lmp, frames, every=1, read=lambda lmp: atoms(lmp, "v")):
    lmp.command("run 0 post no")
    result = []
    for _ in range(frames):
        lmp.command(f"run {every} pre no post no")
        result.append(read(lmp))
    return np.array(result)


def mean_and_error(series, blocks=20):
    """Along the first axis, from the scatter of block means."""
    means = np.array([block.mean(axis=0) for block in np.array_split(series, blocks)])
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(blocks)


def assert_mean(series, expected, resolution):
    """The mean is `expected` within 4 error bars, and these are below `resolution` of it."""
    mean, error = mean_and_error(series)
    assert error < resolution * abs(expected), f"too noisy to tell: {mean} +- {error}"
    assert abs(mean - expected) < 4 * error, f"{mean} +- {error}, not {expected}"


def cmake_build(folder, *options):
    for arguments in (
        ["-S", ROOT, "-B", folder, "-DGLD_WERROR=ON", *options],
        ["--build", folder, "--parallel", "2"],
    ):
        result = subprocess.run(["cmake", *arguments], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


def contents(folder):
    """The bytes of every file, by its path within `folder`."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}
