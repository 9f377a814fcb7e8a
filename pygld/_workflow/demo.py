"""The reconstruction of the colloid suspension whose correlations come with pygld."""

from collections.abc import Callable
from pathlib import Path
from typing import Unpack

from .._io.files import StrPath
from .._model.results import Iteration, Model
from .loop import reconstruct
from .settings import Options

TARGET = Path(__file__).parents[1] / "_data" / "suspension.npz"


def demo(
    output: StrPath = "pygld-demo",
    *,
    callback: Callable[[Iteration], object] | None = None,
    **options: Unpack[Options],
) -> Model:
    """Fit a model to the correlations of 32 colloids in a Lennard-Jones solvent.

    Parameters
    ----------
    output, callback, **options
        As for `reconstruct`. The correlations come with pygld, and go to the folder's target.npz.

    Returns
    -------
    Model

    Examples
    --------
    >>> import pygld
    >>> pygld.demo(memory="auxiliary").converged  # doctest: +SKIP
    True
    """
    return reconstruct(TARGET, output, callback=callback, **options)
