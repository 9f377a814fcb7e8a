"""Progress bars for a terminal, a log file and a notebook."""

import sys
from importlib.util import find_spec
from typing import Any

from tqdm import tqdm

_PATIENCE = 2  # seconds before a bar appears


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def progress_bar(task: str, unit: str, total: int | None, show: bool, done: int = 0) -> Any:
    """A bar that appears only if the work takes a while, and that spares a log file."""
    options = {"desc": task, "unit": f" {unit}", "total": total, "initial": done}
    options |= {"delay": _PATIENCE, "disable": not show}
    if not in_notebook():
        return tqdm(mininterval=0.2 if sys.stderr.isatty() else 10, **options)
    if not find_spec("ipywidgets"):
        return tqdm(file=sys.stdout, mininterval=0.5, **options)
    from tqdm.notebook import tqdm as widget

    return widget(**options)
