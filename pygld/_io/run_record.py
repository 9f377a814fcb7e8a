"""What binds a run folder to its target and settings: the entries of run.json.

The lists here are part of the folder's format. A field that a type gains later enters no digest
unless it is named here, and a name may be added only for a kind of folder that is new as well.
"""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._model.force_field import ForceField
from .._model.mixture import Measured, as_mixture
from .._model.potential import by_types
from .._model.settings import Settings

FREE_TO_CHANGE = ("tolerance",)  # it judges runs, and has no part in making them
_CORRELATIONS = (
    "t vacf vacf_err r auto_par auto_par_err cross_par cross_par_err auto_perp auto_perp_err "
    "cross_perp cross_perp_err counts rdf_r rdf mass kT density dimension r_edges rdf_err box "
    "particles"
)
_KERNEL = "dt ks r kp_par dks_par kp_perp dks_perp"
_POTENTIAL = "r energy force"
_TRANSPORT = "t msd"
_CURRENTS = "k longitudinal transverse"


def record(settings: Settings, target: Measured, force_field: ForceField | None) -> dict[str, Any]:
    """As JSON values. Tables stand as digests of their numbers, wherever they came from.

    Their strings, which are the units and the names of the species, stand as they are.
    """
    mixture, potential = as_mixture(target), settings.potential
    first = mixture[mixture.species[0]]
    entries = {
        "target": _digest(mixture.pairs.values(), _CORRELATIONS),
        "method": settings.method,
        "seed": settings.seed,
        "parts": settings.parts,
        "self_kernel": _digest([settings.self_kernel], _KERNEL),
        "potential": None
        if potential is None
        else _digest(by_types(potential).values(), _POTENTIAL),
        "start": _digest([settings.start], _KERNEL),
        "particles": settings.particles,
        "steps": settings.steps,
        "tolerance": settings.tolerance,
        "alpha": settings.alpha,
        "t_cor": settings.t_cor,
        "dt": settings.dt or target.dt,
        "mass": first.mass,
        "units": target.units,
    }
    if settings.method == "auxiliary":
        entries |= {
            "dt": settings.dt,
            "modes": settings.modes,
            "species": ", ".join(mixture.species),
            "transport": _digest([mixture[name].transport for name in mixture], _TRANSPORT),
            "currents": _digest([mixture.currents], _CURRENTS),
            "force_field": force_field.digest() if force_field else None,
        }
    return {name: np.asarray(value).item() for name, value in entries.items()}


def _digest(items: Iterable[Any], names: str) -> str | None:
    given, digest = [item for item in items if item is not None], hashlib.sha256()
    for item in given:
        for name in names.split():
            if (value := getattr(item, name)) is not None:
                digest.update(name.encode() + np.asarray(value, dtype="<f8").tobytes())
    return "sha256:" + digest.hexdigest()[:16] if given else None
