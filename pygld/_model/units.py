"""LAMMPS's unit systems."""

from dataclasses import dataclass

from .._errors import InputError


@dataclass(frozen=True)
class UnitSystem:
    """The constants that LAMMPS uses for one `units` style."""

    boltz: float  # energy per temperature
    mvv2e: float  # energy per (mass velocity^2)


UNIT_SYSTEMS = {
    "lj": UnitSystem(1.0, 1.0),
    "real": UnitSystem(0.0019872067, 48.88821291**2),
    "metal": UnitSystem(8.617343e-5, 1.0364269e-4),
    "si": UnitSystem(1.3806504e-23, 1.0),
    "cgs": UnitSystem(1.3806504e-16, 1.0),
    "electron": UnitSystem(3.16681534e-6, 1.06657236),
    "micro": UnitSystem(1.3806504e-8, 1.0),
    "nano": UnitSystem(0.013806504, 1.0),
}


def unit_system(name: str) -> UnitSystem:
    """Look up a LAMMPS `units` style."""
    if name not in UNIT_SYSTEMS:
        raise InputError(f"unknown units {name!r}: use one of {', '.join(UNIT_SYSTEMS)}")
    return UNIT_SYSTEMS[name]
