"""The options of a fit: their names, their checks, and the files that they name."""

from pathlib import Path
from typing import Any, Literal, TypedDict

from .._errors import InputError
from .._io.files import StrPath
from .._io.kernel_file import read_kernel
from .._io.pair_table import read_potentials
from .._model.kernel import Kernel
from .._model.mixture import Measured, as_mixture
from .._model.numbers import require_count, require_positive
from .._model.potential import Potential, by_types
from .._model.settings import MEMORIES, METHODS, PARTS, TOLERANCE, Settings
from .._positivity.check import self_is_positive
from .._potential.checks import check_potential

_MOST_MODES = 32  # the fit's cost grows with their square
_ONLY_FOR = {
    "table": ("self_kernel", "start", "alpha", "t_cor"),
    "auxiliary": ("modes", "data", "force_field"),
}


class Options(TypedDict, total=False):
    """The keyword arguments of `reconstruct`, `Reconstruction` and `demo`."""

    memory: Literal["table", "auxiliary"] | None
    method: Literal["newton", "imrv", "volterra"]
    seed: int
    mass: float | None
    units: str | None
    temperature: float | None
    density: float | None
    timestep: float | None
    dimension: int | None
    dt: float | None
    parts: Literal["both", "parallel", "self"]
    modes: int | None
    self_kernel: Kernel | StrPath | None
    potential: Potential | StrPath | None
    data: StrPath | None
    force_field: StrPath | None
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


def check_options(options: Options, memory: str) -> None:
    """Refuse what is wrong whatever the target, so that no work is spent before the error."""
    given = {name for name, value in options.items() if value is not None}
    method = options.get("method", "newton")
    choices = {"memory": memory, "method": method, "parts": options.get("parts", "both")}
    for (name, value), allowed in zip(choices.items(), (MEMORIES, METHODS, PARTS), strict=True):
        if value not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}: {value}")
    if ("data" in given) != ("force_field" in given):
        raise InputError("--data and --force-field go together: give both, or neither")
    for owner, names in _ONLY_FOR.items():
        if owner != memory and (wrong := given.intersection(names)):
            raise InputError(
                f"{min(wrong)} belongs to the {owner} model: leave it out, or use --memory {owner}"
            )
    if memory == "auxiliary" and method != "newton":
        raise InputError(f"the method {method} fits a table: leave it out, or use --memory table")
    if "data" in given and (wrong := given & {"potential", "particles"}):
        raise InputError(f"--data and --force-field give the whole system: leave {min(wrong)} out")
    for path in (options.get("data"), options.get("force_field")):
        if path is not None and not Path(path).is_file():
            raise InputError(f"cannot read {path}: there is no such file")

    require_positive("tolerance", options.get("tolerance", TOLERANCE))
    if (dt := options.get("dt")) is not None:
        require_positive("dt", dt)
    require_count("max_iterations", options.get("max_iterations"), 1)
    require_count("seed", options.get("seed"), 0)
    require_count("particles", options.get("particles"), 2)
    require_count("modes", options.get("modes"), 1)
    if (options.get("modes") or 0) > _MOST_MODES:
        raise InputError(f"the fit takes up to {_MOST_MODES} modes: give fewer (--modes)")
    if options.get("dimension") not in (None, 2, 3):
        raise InputError(f"dimension must be 2 or 3, not {options.get('dimension')}")
    for name, rate in (("alpha", options.get("alpha")), ("t_cor", options.get("t_cor"))):
        if rate is not None:
            require_positive(name, rate)
            if method != "imrv":
                raise InputError(f"{name} belongs to the method imrv, not {method}")
    if "start" in given and method == "volterra":
        raise InputError("the method volterra does not iterate, so it has no use for start")


def read_settings(options: Options, memory: str, target: Measured) -> Settings:
    settings = Settings(
        method=options.get("method", "newton") if memory == "table" else memory,
        seed=options.get("seed", 1),
        parts=options.get("parts", "both"),
        modes=options.get("modes"),
        dt=options.get("dt") if memory == "auxiliary" else None,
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
    require_count("steps", settings.steps, 4 * target.t.size if memory == "table" else 1)
    if settings.self_kernel is not None and not self_is_positive(settings.self_kernel.ks):
        raise InputError(
            "the spectrum of self_kernel is negative at some frequency (see pygld check); "
            "pygld reconstruct on the isolated particle's VACF gives a positive one"
        )
    return settings


def load_kernel(source: Kernel | StrPath) -> Kernel:
    """A kernel, its file, or a model's folder."""
    return source if isinstance(source, Kernel) else read_kernel(_within(source, "kernel.gld"))


def _matching(source: Kernel | StrPath | None, name: str, target: Measured) -> Kernel | None:
    if source is None:
        return None
    kernel = load_kernel(source)
    if kernel.units != target.units or abs(kernel.dt / target.dt - 1) > 1e-6:
        raise InputError(
            f"{name} has dt = {kernel.dt:g} in {kernel.units} units, but the target has "
            f"dt = {target.dt:g} in {target.units} units: they must agree (see --dt)"
        )
    return kernel


def load_potential(source: Potential | StrPath | None, target: Measured) -> Potential | None:
    """A potential, its table, or a model's folder."""
    species = as_mixture(target).species
    if source is None:
        return None
    if not isinstance(source, Potential):
        path = _within(source, "pair.table")
        potential = read_potentials(path, target.units, species)
        check_potential(potential, str(path))
        return potential
    if source.units != target.units:
        raise InputError(f"potential is in {source.units} units, and the target in {target.units}")
    if (count := max(by_types(source))[1]) != len(species):
        raise InputError(f"potential is for {count} species, and the target has {len(species)}")
    check_potential(source, "the potential")
    return source


def _within(path: StrPath, name: str) -> Path:
    return Path(path) / name if Path(path).is_dir() else Path(path)
