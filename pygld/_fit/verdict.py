"""A GLD run against the MD, row by row: met, missed or inconclusive. docs/verdict.md has the rule.

A row has a fixed accuracy and, apart from it, a statistical error. It is met only if its error is
small enough to show that, and missed only if chance cannot explain its deviation.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby

from .._model.comparison import VERDICTS, Comparison, overall_verdict
from .._observables import OBSERVABLES
from .._observables.base import Case, Cause, Criterion, Difference, Measurement
from .._observables.currents import LONG_WAVES_ROW, SHEAR_ROW, SOUND_ROW
from .._observables.pairs import AMPLITUDE_ROW, CROSS_ROW
from .._observables.rdf import RDF_ROW
from .._observables.transport import DIFFUSION_ROW, transport_of
from .._observables.vacf import TEMPERATURE_ROW, VACF_ROW

CRITERIA = {row.quantity: row for each in OBSERVABLES for row in each.criteria}
# Programs may count on these rows to come first, in this order.
_FIRST_ROWS = (
    TEMPERATURE_ROW,
    DIFFUSION_ROW,
    VACF_ROW,
    CROSS_ROW,
    SHEAR_ROW,
    SOUND_ROW,
    LONG_WAVES_ROW,
    RDF_ROW,
)
_CHANCE = 0.01  # that noise alone misses any row of a perfect model
_UNFITTED = {
    Cause.PAIR_MEMORY: "fit the whole pair memory, into a new folder (--parts both)",
    Cause.FORCES: "let a new fit find the potential from g(r), in place of the given forces",
}
_NO_PAIR_TABLES = (
    "a bath that conserves momentum sums over neighbours, and has no table for a single pair; "
    "where that matters more than flow, fit with --momentum free"
)


def unfitted_rows(*, pair_memory: bool, forces: bool, momentum: str) -> dict[str, str]:
    """The quantities that a fit has no means to change, with the advice. They do not bind."""
    conserved = momentum == "conserved"
    fitted = {Cause.TIME_STEP: True, Cause.SELF_MEMORY: True, Cause.PAIR_MEMORY: pair_memory}
    fitted |= {Cause.FORCES: forces, Cause.MOMENTUM: conserved}
    rows = {
        quantity: _UNFITTED.get(row.cause, row.cure)
        for quantity, row in CRITERIA.items()
        if not fitted.get(row.cause)
    }
    return rows | {row.quantity: _NO_PAIR_TABLES for row in (CROSS_ROW, AMPLITUDE_ROW) if conserved}


def compare(
    case: Case, unfitted: Mapping[str, str], cure: Callable[[Criterion, Case], str]
) -> tuple[Comparison, ...]:
    """The rows that both have data for. `cure` gives the advice for a missed one that binds."""
    order = list(dict.fromkeys([*_FIRST_ROWS, *CRITERIA.values()]))
    found = [difference for each in OBSERVABLES for difference in each.differences(case)]
    rows, samples = [], (_samples(case.md), _samples(case.run))
    for row in sorted(found, key=lambda row: order.index(row.criterion)):
        criterion, deviation = row.criterion, row.deviation
        binding, verdict, advice = criterion.quantity not in unfitted, "met", ""
        if row.least_excess > 0 and deviation.chance_with(*samples) < _CHANCE / len(found):
            remedy = cure(criterion, case) if binding else unfitted[criterion.quantity]
            verdict, advice = "missed", "; ".join(filter(None, [row.unmeasured, remedy]))
        elif row.most_used > 1 or row.unmeasured:
            verdict, advice = "inconclusive", row.unmeasured or _more_data(row, case.steps)
        rows.append(
            Comparison(
                quantity=criterion.quantity,
                species=row.species,
                measure=row.measure,
                deviation=float(deviation.value),
                error=float(deviation.error),
                run_error=float(deviation.run_error),
                tolerance=row.tolerance,
                met=verdict != "missed",
                verdict=verdict,
                advice=advice,
                binding=binding,
                **{name: float(value) for name, value in row.values.items()},
            )
        )
    return tuple(rows)


def _samples(measured: Measurement) -> float:
    """How many stretches of time share no window of tmax. A plain VACF does not tell."""
    sums = transport_of(measured, 0).sums
    return math.inf if sums is None else float(sums.duration.sum() / (2 * measured.t[-1]))


def _more_data(row: Difference, steps: int) -> str:
    """What would halve the error at least, and bring it to a quarter of the accuracy.

    That leaves room for the error itself, which little data know only roughly.
    """
    _, error, run_error, _ = row.deviation
    md_error, wanted = _md_error(error, run_error), min(row.tolerance / 4, error / 2)
    needs = []
    if not _run_limited(error, run_error, row.tolerance):
        needs.append(f"measure {_rounded_up((md_error / wanted) ** 2)} times as much MD")
    if run_error >= min(md_error, row.tolerance / 2):
        needs.append(
            f"run pygld verify with --steps {_rounded_up(steps * (run_error / wanted) ** 2)}"
        )
    return ", and ".join(needs)


def _md_error(error: float, run_error: float) -> float:
    return math.sqrt(max(error**2 - run_error**2, 0))


def _run_limited(error: float, run_error: float, tolerance: float) -> bool:
    return _md_error(error, run_error) <= min(run_error, tolerance / 2)


def _rounded_up(value: float) -> int:
    """To a whole number with two digits that count."""
    unit = 10 ** max(math.floor(math.log10(max(value, 1))) - 1, 0)
    return unit * math.ceil(value / unit)


def longer_run_decides(rows: Sequence[Comparison]) -> list[bool]:
    """For each binding row that leaves the verdict open: whether the run's noise is the cause."""
    open_rows = [row for row in rows if row.binding and row.verdict == "inconclusive"]
    if overall_verdict(rows) == "missed":
        return []
    return [_run_limited(row.error, row.run_error, row.tolerance) for row in open_rows]


def with_advice(rows: Iterable[Comparison]) -> str:
    """The rows in words, and what to do about each. Rows with the same advice share it."""
    groups: dict[str, list[Comparison]] = {}
    for row in sorted(rows, key=lambda row: -max(abs(row.deviation), row.error) / row.tolerance):
        # Of the species of one quantity, the worst speaks for all.
        same = (
            key for key, group in groups.items() if any(r.quantity == row.quantity for r in group)
        )
        groups.setdefault(next(same, row.advice), []).append(row)
    return ". ".join(f"{listed(group)}: {advice}" for advice, group in groups.items())


def decided_by(rows: Sequence[Comparison], *causes: Cause) -> list[Comparison]:
    """The rows that these parts of a model decide."""
    return [row for row in rows if CRITERIA[row.quantity].cause in causes]


def worst_rows(rows: Sequence[Comparison]) -> list[Comparison]:
    """For each quantity, the row with the worst verdict that is furthest from the MD."""

    def badness(row: Comparison) -> tuple[int, float]:
        return VERDICTS.index(row.verdict), abs(row.deviation) / row.tolerance

    return [max(same, key=badness) for _, same in groupby(rows, lambda row: row.quantity)]


def listed(items: Sequence[object], most: int = 6) -> str:
    more = f"; and {len(items) - most} more" if len(items) > most else ""
    return "; ".join(map(str, items[:most])) + more


def quantities(rows: Iterable[Comparison]) -> str:
    """Their names in a sentence."""
    *first, last = dict.fromkeys(row.quantity for row in rows) or [""]
    return f"{', '.join(first)} and {last}" if first else last
