"""The options of a reconstruction, checked and with their files read."""

from pathlib import Path
from typing import Any, Literal, TypedDict

from .._errors import InputError
from .._io.files import StrPath
from .._io.kernel_file import read_kernel
from .._io.pair_table import read_potential
from .._model.correlations import Correlations
from .._model.kernel import Kernel
from .._model.numbers import require_count, require_positive
from .._model.potential import PairPotential
from .._model.settings import METHODS, PARTS, TOLERANCE, Settings
from .._positivity.check import self_is_positive


class Options(TypedDict, total=False):
    """The keyword arguments of `reconstruct`, `Reconstruction` and `demo`."""

    method: Literal["newton", "imrv", "volterra"]
    seed: int
    mass: float | None
    units: str | None
    dt: float | None
    parts: Literal["both", "parallel", "self"]
    self_kernel: Kernel | StrPath | None
    potential: PairPotential | StrPath | None
    start: Kernel | StrPath | None
    particles: int | None
    steps: int | None
    tolerance: float
    max_iterations: int | None
    alpha: float | None
    t_cor: float | None
    report: bool
    ranks_per_replica: int
    comm: Any


def read_settings(options: Options, target: Correlations) -> Settings:
    settings = Settings(
        method=options.get("method", "newton"),
        seed=options.get("seed", 1),
        parts=options.get("parts", "both"),
        self_kernel=_matching(options.get("self_kernel"), "self_kernel", target),
        potential=load_potential(options.get("potential"), target),
        start=_matching(options.get("start"), "start", target),
        particles=options.get("particles"),
        steps=options.get("steps"),
        tolerance=options.get("tolerance", TOLERANCE),
        alpha=options.get("alpha"),
        t_cor=options.get("t_cor"),
        max_iterations=options.get("max_iterations"),
    )
    _check(settings, target)
    return settings


def _check(settings: Settings, target: Correlations) -> None:
    for name, allowed in (("method", METHODS), ("parts", PARTS)):
        if getattr(settings, name) not in allowed:
            raise InputError(
                f"{name} must be one of {', '.join(allowed)}: {getattr(settings, name)}"
            )
    require_positive("tolerance", settings.tolerance)
    require_count("max_iterations", settings.max_iterations, 1)
    require_count("seed", settings.seed, 0)
    require_count("particles", settings.particles, 2)
    require_count("steps", settings.steps, 4 * target.t.size)
    for name in ("alpha", "t_cor"):
        if getattr(settings, name) is not None:
            require_positive(name, getattr(settings, name))
            if settings.method != "imrv":
                raise InputError(f"{name} belongs to the method imrv, not {settings.method}")
    if settings.start is not None and settings.method == "volterra":
        raise InputError("the method volterra does not iterate, so it has no use for start")
    if settings.self_kernel is not None and not self_is_positive(settings.self_kernel.ks):
        raise InputError(
            "the spectrum of self_kernel is negative at some frequency (see pygld check); "
            "pygld reconstruct on the isolated particle's VACF gives a positive one"
        )


def load_kernel(source: Kernel | StrPath) -> Kernel:
    """A kernel, its file, or a model's folder."""
    return source if isinstance(source, Kernel) else read_kernel(_within(source, "kernel.gld"))


def _matching(source: Kernel | StrPath | None, name: str, target: Correlations) -> Kernel | None:
    if source is None:
        return None
    kernel = load_kernel(source)
    if kernel.units != target.units or abs(kernel.dt / target.dt - 1) > 1e-6:
        raise InputError(
            f"{name} has dt = {kernel.dt:g} in {kernel.units} units, but the target has "
            f"dt = {target.dt:g} in {target.units} units: they must agree (see --dt)"
        )
    return kernel


def load_potential(
    source: PairPotential | StrPath | None, target: Correlations
) -> PairPotential | None:
    """A potential, its table, or a model's folder."""
    if source is None:
        return None
    if not isinstance(source, PairPotential):
        return read_potential(_within(source, "pair.table"), target.units)
    if source.units != target.units:
        raise InputError(f"potential is in {source.units} units, and the target in {target.units}")
    return source


def _within(path: StrPath, name: str) -> Path:
    return Path(path) / name if Path(path).is_dir() else Path(path)
