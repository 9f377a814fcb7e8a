"""One line of the table that sets a GLD run against the MD."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """One quantity in the MD and in a run of the model.

    Attributes
    ----------
    quantity : str
        "temperature", "D", "VACF", "cross-correlation", "shear modes", "sound modes", "the motion
        beyond the cutoff" or "g(r)".
    species : tuple of str
        The species or pair of species. It is empty for a target with one species.
    measure : str
        What `deviation` is, in words.
    deviation, error, tolerance : float
        How far the model is from the MD, how much of that chance gives (one standard error), and
        how much is accepted. All three are relative.
    met : bool
        Whether the deviation is within the tolerance.
    binding : bool
        Whether the row enters the verdict. A row that the fit has no means to meet does not, such
        as g(r) with the user's own force field.
    md, md_error, model, model_error : float or None
        The values and their standard errors, in the model's units, where the quantity is one
        number. For g(r) they are the height of the first peak.

    Examples
    --------
    >>> row = Comparison(
    ...     quantity="VACF", measure="largest difference", deviation=0.008, error=0.002,
    ...     tolerance=0.02, met=True,
    ... )
    >>> print(row)
    VACF is off by 0.008 (0.020 is allowed)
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

    @property
    def name(self) -> str:
        """The quantity with its species."""
        return f"{self.quantity} ({', '.join(self.species)})" if self.species else self.quantity

    def brief(self) -> str:
        """The quantity and its deviation, with a star if that misses the tolerance."""
        signed = self.quantity in ("temperature", "D")
        return (
            f"{self.quantity} {self.deviation:{'+.1%' if signed else '.3f'}}{'*' * (not self.met)}"
        )

    def __str__(self) -> str:
        if self.md is None or self.quantity == "g(r)":
            return f"{self.name} is off by {self.deviation:.3f} ({self.tolerance:.3f} is allowed)"
        values = f"{self.model:.4g} against the MD's {self.md:.4g}"
        return f"{self.name} is off by {self.deviation:+.1%} ({values})"
