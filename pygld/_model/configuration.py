"""Where the particles are."""

from dataclasses import dataclass

from .arrays import Array


@dataclass(frozen=True, eq=False)
class Configuration:
    """Positions [particle, dimension] in a periodic cube or square from 0 to `box`."""

    positions: Array
    box: float
