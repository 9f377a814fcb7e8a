"""The options of a reconstruction, checked and with their files read."""

import hashlib
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np

from .._correlation.data import Correlations
from .._errors import InputError
from .._files import StrPath
from .._kernel import Kernel
from .._kernel_file import read_kernel
from .._numbers import require_count, require_positive
from .._positivity.check import self_is_positive
from .._potential.table import PairPotential, read_potential
from .features import TOLERANCE

METHODS = ("newton", "imrv", "volterra")
PARTS = ("self", "parallel", "both")  # by their number of pair parts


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


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options that decide the result, beside the target. A folder is bound to them."""

    method: str
    seed: int
    parts: str
    self_kernel: Kernel | None
    potential: PairPotential | None
    start: Kernel | None
    particles: int | None
    steps: int | None
    tolerance: float
    alpha: float | None
    t_cor: float | None

    @classmethod
    def of(cls, options: Options, target: Correlations) -> "Settings":
        settings = cls(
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
        )
        settings._check(target)
        require_count("max_iterations", options.get("max_iterations"), 1)
        return settings

    def _check(self, target: Correlations) -> None:
        for name, allowed in (("method", METHODS), ("parts", PARTS)):
            if getattr(self, name) not in allowed:
                raise InputError(
                    f"{name} must be one of {', '.join(allowed)}: {getattr(self, name)}"
                )
        require_positive("tolerance", self.tolerance)
        require_count("seed", self.seed, 0)
        require_count("particles", self.particles, 2)
        require_count("steps", self.steps, 4 * target.t.size)
        for name in ("alpha", "t_cor"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
                if self.method != "imrv":
                    raise InputError(f"{name} belongs to the method imrv, not {self.method}")
        if self.start is not None and self.method == "volterra":
            raise InputError("the method volterra does not iterate, so it has no use for start")
        if self.self_kernel is not None and not self_is_positive(self.self_kernel.ks):
            raise InputError(
                "the spectrum of self_kernel is negative at some frequency (see pygld check); "
                "pygld reconstruct on the isolated particle's VACF gives a positive one"
            )

    def record(self, target: Correlations) -> dict[str, Any]:
        """As JSON values. Tables stand as digests of their numbers, wherever they came from."""
        values = {"target": target, **vars(self)}
        return {
            name: _digest(value) if is_dataclass(value) else np.asarray(value).item()
            for name, value in values.items()
        } | {"dt": target.dt, "mass": target.mass, "units": target.units}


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


def _digest(item: Any) -> str:
    digest = hashlib.sha256()
    for field in fields(item):
        value = getattr(item, field.name)
        if isinstance(value, np.ndarray | float | int):
            digest.update(field.name.encode() + np.asarray(value, dtype="<f8").tobytes())
    return "sha256:" + digest.hexdigest()[:16]
