"""The LAMMPS input of a model. The loop's runs and in.gld share these commands."""

import numpy as np

from .._io.pair_table import KEYWORD, TABLE_STYLE
from .._model.arrays import Array
from .._model.configuration import Configuration
from .._model.kernel import Kernel
from .._model.system import System


def header(system: System) -> list[str]:
    return [
        f"units {system.units}",
        f"dimension {system.dimension}",
        "atom_style atomic",
        "boundary p p p",
    ]


def interactions(system: System, table: str | None) -> list[str]:
    """The commands after `read_data`. `table` is the pair table's name, quoted if need be."""
    pair = [f"pair_style {TABLE_STYLE}", f"pair_coeff 1 1 {table} {KEYWORD}"]
    if table is None:  # LAMMPS warns if nothing asks for ghost atoms
        pair = [f"comm_modify cutoff {1.001 * (system.reach + system.skin):.6g}"]
    # The default bins are far too many for a dilute system.
    bins = max(system.spacing, system.reach / 2)
    return [
        *pair,
        f"neighbor {system.skin:.6g} bin",
        f"neigh_modify every 1 delay 0 check yes binsize {bins:.6g}",
        f"atom_modify sort 1000 {bins:.6g}",
    ]


def integrator(system: System, kernel: Kernel, name: str, seed: str, style: str) -> list[str]:
    temperature = f"{system.temperature:.9g}"
    window = f" window {steps}" if (steps := system.window(kernel)) > 1 else ""
    return [
        f"timestep {kernel.dt!r}",
        f"fix gld all {style} {temperature} {temperature} {seed} table {name}{window}",
        *plane(system),
    ]


def plane(system: System) -> list[str]:
    return ["fix plane all enforce2d"] if system.dimension == 2 else []


def data_file(system: System, configuration: Configuration, velocities: Array) -> str:
    box = configuration.box
    flat = [(0, 0), (0, 3 - system.dimension)]
    x, v = np.pad(configuration.positions % box, flat), np.pad(velocities, flat)
    z = (0.0, box) if system.dimension == 3 else (-system.spacing / 2, system.spacing / 2)
    lines = [f"LAMMPS data file of a pygld model, units = {system.units}", ""]
    lines += [f"{system.particles} atoms", "1 atom types", ""]
    lines += [f"0 {box!r} xlo xhi", f"0 {box!r} ylo yhi", f"{z[0]!r} {z[1]!r} zlo zhi", ""]
    lines += ["Masses", "", f"1 {float(system.masses[0])!r}", "", "Atoms # atomic", ""]
    lines += [f"{i} 1 {a!r} {b!r} {c!r}" for i, (a, b, c) in enumerate(x.tolist(), 1)]
    lines += ["", "Velocities", ""]
    lines += [f"{i} {a!r} {b!r} {c!r}" for i, (a, b, c) in enumerate(v.tolist(), 1)]
    return "\n".join([*lines, ""])


def model_script(system: System, kernel: Kernel, warm_up: int, has_potential: bool) -> str:
    """in.gld."""
    lines = [
        "# Generalized Langevin dynamics with the model in this folder. Run it from here:",
        "#     lmp -in in.gld",
        "#     mpiexec -n 2 lmp -in in.gld -var steps 100000 -var seed 2",
        "",
        "variable steps index 2000",
        "variable seed index 1",
        "",
        *header(system),
        "read_data system.data",
        "",
        *interactions(system, "pair.table" if has_potential else None),
        "",
        "# The timestep must stay that of the kernel.",
        *integrator(system, kernel, "kernel.gld", "${seed}", "gld"),
        "",
        "compute_modify thermo_temp extra/dof 0  # the bath does not conserve momentum",
        "thermo_style custom step time temp pe f_gld[2] f_gld[3]",
        'thermo_modify colname f_gld[2] "Eigenvalue" colname f_gld[3] "Indefinite"',
        "thermo 200",
        "",
        "# The memory starts empty. Let it fill before you measure.",
        f"run {warm_up}",
        "",
        "# dump trajectory all custom 1 gld.lammpstrj id type mass xu yu zu vx vy vz",
        "run ${steps}",
    ]
    return "\n".join([*lines, ""])
