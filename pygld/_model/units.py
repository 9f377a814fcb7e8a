"""LAMMPS's unit systems."""

from dataclasses import dataclass

from .._errors import InputError
from .comparison import with_error

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
METRES = {"m": 1.0, "cm": 1e-2, "um": 1e-6, "nm": 1e-9, "A": 1e-10, "bohr": 5.29177210903e-11}
_DALTON = 1.66053907e-27  # kg


@dataclass(frozen=True)
class UnitSystem:
    """The constants that LAMMPS uses for one `units` style, and the names of its units.

    The names are keys of `METRES` and `SECONDS`. They are empty for the reduced units, lj.
    """

    boltz: float  # energy per temperature
    mvv2e: float  # energy per (mass velocity^2)
    length: str = ""
    time: str = ""
    kilograms: float = 0.0  # the unit of mass

    def mass_times_variance(self, temperature: float) -> float:
        """M <v^2> per Cartesian component, which is kT in units of mass velocity^2."""
        return self.boltz * temperature / self.mvv2e

    def time_text(self, value: float) -> str:
        return f"{value:g} {self.time}".rstrip()

    def temperature_text(self, value: float) -> str:
        return f"{value:.1f} K" if self.time else f"{value:.4g}"

    def diffusion_text(self, value: float) -> str:
        return f"{value:.3g} {self.length}^2/{self.time}" if self.time else f"{value:.3g}"

    @property
    def viscosity_unit(self) -> float:
        """One mass / (length time) in mPa s, or 1 for lj units."""
        if not self.time:
            return 1.0
        return 1e3 * self.kilograms / (METRES[self.length] * SECONDS[self.time])

    def viscosity_text(self, value: float, error: float) -> str:
        numbers = with_error(value * self.viscosity_unit, error * self.viscosity_unit)
        return numbers + " mPa s" * bool(self.time)


UNIT_SYSTEMS = {
    "lj": UnitSystem(1.0, 1.0),
    "real": UnitSystem(0.0019872067, 48.88821291**2, "A", "fs", _DALTON),
    "metal": UnitSystem(8.617343e-5, 1.0364269e-4, "A", "ps", _DALTON),
    "si": UnitSystem(1.3806504e-23, 1.0, "m", "s", 1.0),
    "cgs": UnitSystem(1.3806504e-16, 1.0, "cm", "s", 1e-3),
    "electron": UnitSystem(3.16681534e-6, 1.06657236, "bohr", "fs", _DALTON),
    "micro": UnitSystem(1.3806504e-8, 1.0, "um", "us", 1e-15),
    "nano": UnitSystem(0.013806504, 1.0, "nm", "ns", 1e-21),
}


def unit_system(name: str) -> UnitSystem:
    """Look up a LAMMPS `units` style."""
    if name not in UNIT_SYSTEMS:
        raise InputError(f"unknown units {name!r}: use one of {', '.join(UNIT_SYSTEMS)}")
    return UNIT_SYSTEMS[name]
