"""The viscosities and the speed of sound of the colloids' solvent, which the theory needs.

The viscosities are Green-Kubo integrals of the pressure tensor at constant energy. The speed of
sound follows from c^2 = dP/d(density), between a slow compression and a slow expansion without a
thermostat, which keep the entropy.
"""

import argparse
from typing import Any

import numpy as np
from command import new_parser, open_lammps, output_folder, positive, report, run
from scipy.integrate import trapezoid
from scipy.signal import correlate

import pygld

TIMESTEP = 0.005
SAMPLE = 4  # steps between samples of the pressure
DECAY = 2.0  # the time by which the pressure's autocorrelations have vanished
STRAIN = 0.02  # the relative change of the density, to each side
BLOCKS = 10  # pieces of a run, whose scatter gives the errors


def equilibrate(lmp: Any, args: argparse.Namespace) -> None:
    """Melt a lattice, and leave the liquid with the mean energy of kT = 1."""
    settle = round(args.time / 20 / TIMESTEP)
    lmp.commands_string(f"""
        units lj
        lattice fcc {args.density!r}
        region box block 0 {args.cells} 0 {args.cells} 0 {args.cells}
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        pair_style lj/cut/opt 2.5
        pair_coeff 1 1 1 1
        pair_modify shift yes
        neighbor 0.4 bin
        thermo_modify norm no
        timestep {TIMESTEP}
        velocity all create 3 {args.seed} dist gaussian loop geom
        fix move all nve
        fix bath all langevin 3 1 0.5 {args.seed} zero yes
        run 1000
        fix bath all langevin 1 1 0.5 {args.seed} zero yes
        run 1000
        fix potential all vector {SAMPLE} c_thermo_pe
        run {settle}
        velocity all scale $(1-(pe-ave(f_potential))/(1.5*atoms))
        unfix potential
        unfix bath
        run 1000
    """)


def pressures(lmp: Any, time: float) -> np.ndarray:
    """The pressure tensor over `time`, as [block, sample, (xx, yy, zz, xy, xz, yz)]."""
    samples = np.empty((BLOCKS, round(time / (BLOCKS * SAMPLE * TIMESTEP)), 6))
    lmp.commands_string("thermo_style custom step temp pxx\nrun 0 post no")
    for sample in samples.reshape(-1, 6):
        lmp.command(f"run {SAMPLE} pre no post no")
        sample[:] = lmp.numpy.extract_compute("thermo_press", 0, 1)
    return samples


def green_kubo(stress: np.ndarray) -> np.ndarray:
    """The integral of the autocorrelation up to DECAY, in each block of `stress` [block, time]."""
    samples, lags = stress.shape[1], np.arange(round(DECAY / (SAMPLE * TIMESTEP)) + 1)
    sums = np.array([correlate(block, block)[samples - 1 + lags] for block in stress])
    return trapezoid(sums / (samples - lags), dx=SAMPLE * TIMESTEP)


def pressure_after(lmp: Any, compression: float, time: float) -> np.ndarray:
    """The pressure in each block, after the density has slowly grown by the given factor."""
    scale = compression ** (-1 / 3)
    lmp.commands_string(f"""
        fix strain all deform 1 x scale {scale!r} y scale {scale!r} z scale {scale!r}
        run 2000
        unfix strain
    """)
    return pressures(lmp, time)[..., :3].mean(axis=(1, 2))


def main(args: argparse.Namespace) -> int:
    if args.time < (least := 2 * BLOCKS * DECAY):
        raise pygld.InputError(f"--time must be {least:g} or more, for the error bars")
    folder = output_folder(args, "solvent")
    with open_lammps() as lmp:
        equilibrate(lmp, args)
        volume, tensor = lmp.get_thermo("vol"), pressures(lmp, args.time)
        high = pressure_after(lmp, 1 + STRAIN, args.time / 20)
        low = pressure_after(lmp, (1 - STRAIN) / (1 + STRAIN), args.time / 20)

    xx, yy, zz, xy, xz, yz = np.moveaxis(tensor, -1, 0)
    pressure = (xx + yy + zz) / 3
    shears = (xy, xz, yz, (xx - yy) / 2, (xx + yy - 2 * zz) / np.sqrt(12))
    in_blocks = {
        "pressure": pressure.mean(axis=1),
        "shear_viscosity": volume * np.mean([green_kubo(shear) for shear in shears], axis=0),
        "bulk_viscosity": volume * green_kubo(pressure - pressure.mean()),
        "sound_speed": np.sqrt((high - low) / (2 * STRAIN * args.density)),
    }
    rows = [
        {"quantity": name, "value": values.mean(), "error": values.std(ddof=1) / np.sqrt(BLOCKS)}
        for name, values in in_blocks.items()
    ]
    report(folder, rows, density=args.density)
    return 0


if __name__ == "__main__":
    parser = new_parser(__doc__)
    add = parser.add_argument
    add("--density", type=positive(float), default=0.812, help="gives the suspension's pressure")
    add("--cells", type=positive(int), default=5, help="of 4 atoms, along each edge")
    add("--time", type=positive(float), default=1200.0, help="for the viscosities")
    run(parser, main, cells=4, time=40.0)
