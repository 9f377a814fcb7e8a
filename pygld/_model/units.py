"""LAMMPS's unit systems."""

from dataclasses import dataclass

from .._errors import InputError
from .comparison import with_error

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
METRES = {"m": 1.0, "cm": 1e-2, "um": 1e-6, "nm": 1e-9, "A": 1e-10, "bohr": 5.29177210903e-11}
_SYMBOLS = {"A": "Å", "um": "μm", "us": "μs"}
_REDUCED = "m", "\N{GREEK SMALL LETTER SIGMA}", "τ"
_POWERS = {1: "", 2: "²", 3: "³"}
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
    mass: str = ""
    energy: str = "ε"

    def mass_times_variance(self, temperature: float) -> float:
        """M <v^2> per Cartesian component, which is kT in units of mass velocity^2."""
        return self.boltz * temperature / self.mvv2e

    def symbol(self, mass: int = 0, length: int = 0, time: int = 0) -> str:
        """The unit with these powers, such as Å²/ps. Reduced units are m, sigma and tau."""
        names = (
            self.mass,
            _SYMBOLS.get(self.length, self.length),
            _SYMBOLS.get(self.time, self.time),
        )
        powers = list(zip(names if self.time else _REDUCED, (mass, length, time), strict=True))
        above, below = (
            [name + _POWERS[abs(n)] for name, n in powers if sign * n > 0] for sign in (1, -1)
        )
        divisor = f"/({' '.join(below)})" if len(below) > 1 else "".join(f"/{x}" for x in below)
        return (" ".join(above) or "1") + divisor

    def text(self, value: float, error: float | None = None, **powers: int) -> str:
        """A number with its error, and the `symbol` of these powers."""
        return f"{with_error(value, error)} {self.symbol(**powers).removeprefix('1')}"

    @property
    def temperature_symbol(self) -> str:
        return "K" if self.time else "ε/kB"

    def state_text(self, kT: float) -> str:
        return f"{kT / self.boltz:.4g} {self.temperature_symbol}"

    def time_text(self, value: float) -> str:
        return f"{value:g} {self.time}".rstrip()

    def temperature_text(self, value: float) -> str:
        return f"{value:.1f} K" if self.time else f"{value:.4g}"

    def diffusion_text(self, value: float) -> str:
        return f"{value:.3g} {self.length}^2/{self.time}" if self.time else f"{value:.3g}"

    @property
    def joules(self) -> float:
        """The unit of energy, unless the units are reduced."""
        return self.kilograms * (METRES[self.length] / SECONDS[self.time]) ** 2 / self.mvv2e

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
    "real": UnitSystem(0.0019872067, 48.88821291**2, "A", "fs", _DALTON, "Da", "kcal/mol"),
    "metal": UnitSystem(8.617343e-5, 1.0364269e-4, "A", "ps", _DALTON, "Da", "eV"),
    "si": UnitSystem(1.3806504e-23, 1.0, "m", "s", 1.0, "kg", "J"),
    "cgs": UnitSystem(1.3806504e-16, 1.0, "cm", "s", 1e-3, "g", "erg"),
    "electron": UnitSystem(3.16681534e-6, 1.06657236, "bohr", "fs", _DALTON, "Da", "hartree"),
    "micro": UnitSystem(1.3806504e-8, 1.0, "um", "us", 1e-15, "pg", "fJ"),
    "nano": UnitSystem(0.013806504, 1.0, "nm", "ns", 1e-21, "ag", "zJ"),
}


def unit_system(name: str) -> UnitSystem:
    """Look up a LAMMPS `units` style."""
    if name not in UNIT_SYSTEMS:
        raise InputError(f"unknown units {name!r}: use one of {', '.join(UNIT_SYSTEMS)}")
    return UNIT_SYSTEMS[name]
