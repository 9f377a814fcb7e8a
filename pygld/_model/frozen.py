"""Checked, read-only arrays as the fields of frozen dataclasses."""

import numpy as np

from .._errors import InputError


def freeze(
    owner: object, name: str, shape: tuple[int, ...], *, signed: bool = True, prefix: str = ""
) -> None:
    """Replace a field by a read-only float copy, after checking it. None stays None.

    Standard errors (`*_err`), and fields that are not `signed`, must not be negative. Messages
    put `prefix` before the name.
    """
    if getattr(owner, name) is None:
        return
    values = np.array(getattr(owner, name), dtype=np.float64)
    if values.shape != shape:
        raise InputError(f"{prefix}{name} must have the shape {shape}, not {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{prefix}{name} holds NaN or infinity")
    if (name.endswith("_err") or not signed) and (values < 0).any():
        raise InputError(f"{prefix}{name} must not be negative")
    values.flags.writeable = False
    object.__setattr__(owner, name, values)
