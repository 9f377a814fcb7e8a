"""One row of the verdict, which sets a GLD run against the MD."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

VERDICTS = ("met", "inconclusive", "missed")  # from the best to the worst


@dataclass(frozen=True, kw_only=True)
class Comparison:
    r"""One quantity in the MD and in a run of the model.

    With the deviation :math:`\delta`, its standard error :math:`\sigma` and the tolerance
    :math:`a`, the row is

    .. math:: \text{met if } |\delta| + \sigma \le a \text{ and } 2 \sigma \le a , \qquad
        \text{missed if } |\delta| - \sigma > a \text{ and chance cannot explain } \delta ,

    and else it is inconclusive.

    Attributes
    ----------
    quantity : str
        Such as "temperature", "D", "VACF", "cross-correlation", "shear modes" or "g(r)".
    species : tuple of str
        The species or pair of species. It is empty for a target with one species.
    measure : str
        What `deviation` is, in words.
    deviation, error : float
        How far the model is from the MD, and the standard error of that. Both are relative.
    run_error : float
        The part of `error` that a longer run would lower. The rest, in quadrature, is the MD's.
    tolerance : float
        The accuracy that is asked for. It does not depend on the noise.
    verdict : {"met", "inconclusive", "missed"}
        By the rule above.
    met : bool
        True unless the row is missed.
    advice : str
        What to do about a row that is missed or inconclusive.
    binding : bool
        Whether the row enters the verdict. A row that the fit has no means to meet does not, such
        as g(r) with the user's own force field.
    md, md_error, model, model_error : float or None
        The values and their standard errors, in the model's units, where the quantity is one
        number. For g(r) they are the height of the first peak. A row without the MD's value only
        states the model's, and is inconclusive.

    Examples
    --------
    >>> row = Comparison(
    ...     quantity="VACF", measure="largest difference", deviation=0.008, error=0.002,
    ...     tolerance=0.02, met=True,
    ... )
    >>> print(row)
    VACF is off by 0.008 ± 0.002 (0.020 is allowed)
    """

    quantity: str
    species: tuple[str, ...] = ()
    measure: str
    deviation: float
    error: float
    tolerance: float
    met: bool
    binding: bool = True
    md: float | None = None
    md_error: float | None = None
    model: float | None = None
    model_error: float | None = None
    verdict: str = "met"
    run_error: float = 0.0
    advice: str = ""

    def __post_init__(self) -> None:
        if self.met == (self.verdict == "missed"):  # a caller may give `met` alone
            object.__setattr__(self, "verdict", "met" if self.met else "missed")

    @property
    def name(self) -> str:
        """The quantity with its species."""
        return f"{self.quantity} ({', '.join(self.species)})" if self.species else self.quantity

    def brief(self) -> str:
        """The quantity and its deviation, with * if the row is missed, and ? if inconclusive."""
        mark = {"met": "", "inconclusive": "?", "missed": "*"}[self.verdict]
        return f"{self.quantity} {_number(self, self.deviation, '+')}{mark}"

    def __str__(self) -> str:
        _, model, difference, allowed = cells(self)
        if not is_compared(self):
            return f"{self.name} is {model}, and the MD's is not known"
        values = ""
        if self.md is not None and _is_relative(self):
            values = f"{self.model:.4g} against the MD's {self.md:.4g}; "
        return f"{self.name} is off by {difference} ({values}{allowed} is allowed)"


def overall_verdict(rows: Iterable[Comparison]) -> str:
    """The worst of the binding rows."""
    return max((row.verdict for row in rows if row.binding), key=VERDICTS.index, default="met")


def is_compared(row: Comparison) -> bool:
    """False for a row that only states the model's value, since the MD has none."""
    return row.md is not None or row.model is None


def cells(row: Comparison) -> tuple[str, str, str, str]:
    """For a table: the MD's value, the model's, the deviation and the tolerance."""
    if not is_compared(row):
        return "not known", with_error(row.model, row.model_error), "", ""
    return (
        with_error(row.md, row.md_error),
        with_error(row.model, row.model_error),
        f"{_number(row, row.deviation, '+')} ± {_number(row, row.error)}",
        _number(row, row.tolerance),
    )


def _is_relative(row: Comparison) -> bool:
    return row.measure.startswith("relative")


def _number(row: Comparison, value: float, sign: str = "") -> str:
    return f"{value:{sign}.1%}" if _is_relative(row) else f"{value:.3f}"


def with_error(value: float | None, error: float | None) -> str:
    """To the second digit of the error."""
    if value is None:
        return ""
    if not (error and value and math.isfinite(value + error)):
        return f"{value:.4g}"
    exponent = math.floor(math.log10(abs(value)))
    unit = 1.0 if -3 <= exponent <= 4 else 10.0**exponent
    decimals = min(max(1 - math.floor(math.log10(error / unit)), 0), 6)
    numbers = f"{value / unit:.{decimals}f} ± {error / unit:.{decimals}f}"
    return numbers if unit == 1 else f"({numbers})e{exponent}"
