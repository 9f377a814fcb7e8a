"""The units of MDAnalysis (Angstrom, picosecond, dalton) in each physical unit style of LAMMPS."""

from scipy.constants import angstrom, atomic_mass, physical_constants, pico

# Length, time and mass in SI units.
_BASE = {
    "real": (angstrom, 1e-15, atomic_mass),
    "metal": (angstrom, pico, atomic_mass),
    "si": (1.0, 1.0, 1.0),
    "cgs": (1e-2, 1.0, 1e-3),
    "electron": (physical_constants["Bohr radius"][0], 1e-15, atomic_mass),
    "micro": (1e-6, 1e-6, 1e-15),
    "nano": (1e-9, 1e-9, 1e-21),
}
PER_ANGSTROM = {name: angstrom / length for name, (length, _, _) in _BASE.items()}
PER_PICOSECOND = {name: pico / time for name, (_, time, _) in _BASE.items()}
PER_DALTON = {name: atomic_mass / mass for name, (_, _, mass) in _BASE.items()}
