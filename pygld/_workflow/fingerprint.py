"""Whether two calls measure the same trajectories in the same way, without reading them whole."""

import hashlib
import os
from collections.abc import Mapping
from glob import glob
from pathlib import Path
from typing import Any

_ENDS = 1 << 16  # bytes that are read at each end of a file


def fingerprint(trajectories: Any, options: Mapping[str, Any]) -> str | None:
    """A digest of the options and the files. None if any input is no file, or cannot be read."""
    sources = list(trajectories) if isinstance(trajectories, list | tuple) else [trajectories]
    plain = {name: value for name, value in options.items() if value is not None}
    sources += [plain.pop("topology")] if "topology" in plain else []
    plain.pop("progress", None)
    if "beads" in plain or not all(isinstance(source, str | os.PathLike) for source in sources):
        return None
    digest = hashlib.sha256(repr(sorted(plain.items())).encode())
    try:
        for source in map(os.fspath, sources):
            matches = [] if Path(source).exists() else sorted(glob(source))  # noqa: PTH207
            for path in map(Path, matches or [source]):
                with path.open("rb") as stream:
                    size = path.stat().st_size
                    digest.update(b"%d" % size + stream.read(_ENDS))
                    stream.seek(max(size - _ENDS, 0))
                    digest.update(stream.read())
    except OSError:
        return None
    return "sha256:" + digest.hexdigest()[:16]
