"""What binds a run folder to its target and settings: the entries of run.json.

The lists here are part of the folder's format. A field that a type gains later enters no digest
unless it is named here, and a name that is added must be left out where its field is None.
"""

import hashlib
from typing import Any

import numpy as np

from .._model.correlations import Correlations
from .._model.kernel import Kernel
from .._model.potential import PairPotential
from .._model.settings import Settings

_SETTINGS = "method seed parts self_kernel potential start particles steps tolerance alpha t_cor"
_DIGESTED = {
    Correlations: "t vacf vacf_err r auto_par auto_par_err cross_par cross_par_err auto_perp "
    "auto_perp_err cross_perp cross_perp_err counts rdf_r rdf mass kT density dimension r_edges "
    "rdf_err box particles",
    Kernel: "dt ks r kp_par dks_par kp_perp dks_perp",
    PairPotential: "r energy force",
}


def record(settings: Settings, target: Correlations) -> dict[str, Any]:
    """As JSON values. Tables stand as digests of their numbers, wherever they came from.

    The one string in each of these tables is its units. They must be the target's, which stand
    in the record as they are.
    """
    values = {"target": target} | {name: getattr(settings, name) for name in _SETTINGS.split()}
    return {
        name: _digest(value) if type(value) in _DIGESTED else np.asarray(value).item()
        for name, value in values.items()
    } | {"dt": target.dt, "mass": target.mass, "units": target.units}


def _digest(item: Any) -> str:
    digest = hashlib.sha256()
    for name in _DIGESTED[type(item)].split():
        if (value := getattr(item, name)) is not None:
            digest.update(name.encode() + np.asarray(value, dtype="<f8").tobytes())
    return "sha256:" + digest.hexdigest()[:16]
