"""The units of MDAnalysis (Angstrom, picosecond, dalton) in each physical unit style of LAMMPS."""

from scipy.constants import atomic_mass

from .._model.units import METRES, SECONDS, UNIT_SYSTEMS

_PHYSICAL = {name: system for name, system in UNIT_SYSTEMS.items() if name != "lj"}
_KILOGRAMS = {"si": 1.0, "cgs": 1e-3, "micro": 1e-15, "nano": 1e-21}  # the others use daltons

PER_ANGSTROM = {name: METRES["A"] / METRES[system.length] for name, system in _PHYSICAL.items()}
PER_PICOSECOND = {name: SECONDS["ps"] / SECONDS[system.time] for name, system in _PHYSICAL.items()}
PER_DALTON = {name: atomic_mass / _KILOGRAMS.get(name, atomic_mass) for name in _PHYSICAL}
