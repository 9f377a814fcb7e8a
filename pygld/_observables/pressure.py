"""The pressure, which LAMMPS computes in a run. A trajectory does not hold it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._model.numbers import Array
from .base import Accumulator, Case, Cause, Criterion, Difference, Measurement, Observable
from .blocks import BlockStore, BlockSums, mean_and_error
from .deviations import plain_deviation
from .layout import FrameBatch, Layout
from .regime import knows_density

_UNITS = {  # LAMMPS's, by the units of length and time
    ("", ""): "(ε/\N{GREEK SMALL LETTER SIGMA}³)",
    ("A", "fs"): "atm",
    ("A", "ps"): "bar",
    ("m", "s"): "Pa",
    ("cm", "s"): "(dyn/cm²)",
    ("bohr", "fs"): "Pa",
    ("um", "us"): "kPa",
    ("nm", "ns"): "MPa",
}
PRESSURE_ROW = Criterion(
    quantity="pressure",
    cause=Cause.NOT_FITTED,
    accuracy=0.1,
    reason="nothing is fitted to it, so it never binds",
    cure="keep the model at the MD's density, with no barostat",
    unit=lambda units: _UNITS[units.length, units.time],
)
_CAUTION = (
    "The model's pressure is not the MD's: the atoms that were left out had their share of it, "
    "and the potential is not fitted to it. Do not use a barostat."
)


@dataclass(frozen=True, eq=False)
class Pressure:
    """Its `sums` [block] over `frames` [block], in the model's units."""

    sums: Array
    frames: Array

    def estimate(self) -> tuple[float, float]:
        """The mean and its standard error, which a single block leaves as large as the mean."""
        mean, error = mean_and_error(self.sums[:, None, None], self.frames[:, None])
        return mean.item(), float(np.nan_to_num(error.item(), nan=abs(mean.item())))


@dataclass
class _Sums(Accumulator):
    run: int

    def add(self, frames: FrameBatch, store: BlockStore) -> None:
        for block in store.split(self.run, range(frames.first, frames.first + len(frames))):
            values = frames.thermo["press"][np.array(block) - frames.first]
            store.add(self.run, block.start, {"sums": values.sum(), "frames": np.array(len(block))})


class VirialPressure(Observable[Pressure]):
    name = "pressure"
    thermo = ("press",)
    record = Pressure
    criteria = (PRESSURE_ROW,)
    script_note = _CAUTION
    is_static = True

    def applies(self, layout: Layout) -> bool:
        return layout.like is not None and knows_density(layout.like)

    def accumulator(self, layout: Layout, run: int, piece: range) -> Accumulator:
        return _Sums(run)

    def result(self, layout: Layout, sums: BlockSums, known: Measurement) -> Pressure:
        return Pressure(sums["sums"], sums["frames"])

    def pooled(self, parts: Sequence[Pressure], known: Measurement) -> Pressure:
        return Pressure(*np.hstack([[part.sums, part.frames] for part in parts]))

    def differences(self, case: Case) -> Iterator[Difference]:
        if (pressure := case.run.get(self)) is None:
            return
        value, error = pressure.estimate()
        yield Difference(
            criterion=PRESSURE_ROW,
            measure="of the particles' motion and their conservative forces",
            deviation=plain_deviation(0.0, 0.0, 0.0),
            values={"model": value, "model_error": error},
            unmeasured=f"a trajectory holds no pressure, so {PRESSURE_ROW.cure}",
        )

    def notes(self, case: Case) -> list[str]:
        return [_CAUTION] if case.run.get(self) else []


PRESSURE = VirialPressure()
