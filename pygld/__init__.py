"""Generalized Langevin dynamics with pair memory: from an MD trajectory to a LAMMPS model.

The names in ``__all__`` are the public interface. Modules that start with an underscore are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._correlation.correlate import correlate as correlate
    from ._correlation.correlator import Correlator as Correlator
    from ._errors import InputError as InputError
    from ._errors import PygldWarning as PygldWarning
    from ._io.correlation_file import read_correlations as read_correlations
    from ._io.correlation_file import write_correlations as write_correlations
    from ._io.gle_pair_table import read_gle_pair_table as read_gle_pair_table
    from ._io.kernel_file import read_kernel as read_kernel
    from ._io.kernel_file import write_kernel as write_kernel
    from ._io.vacf_file import read_vacf as read_vacf
    from ._model.correlations import Correlations as Correlations
    from ._model.correlations import pool_correlations as pool_correlations
    from ._model.kernel import Kernel as Kernel
    from ._model.potential import PairPotential as PairPotential
    from ._model.results import Iteration as Iteration
    from ._model.results import Model as Model
    from ._plugin import plugin_path as plugin_path
    from ._positivity.check import Positivity as Positivity
    from ._positivity.check import check_kernel as check_kernel
    from ._workflow.demo import demo as demo
    from ._workflow.loop import Reconstruction as Reconstruction
    from ._workflow.loop import reconstruct as reconstruct
    from ._workflow.simulate import simulate as simulate

__version__ = "0.1.0"

# Every start of `lmp` imports this package to find the plugin, so its parts load on first use.
_HOME = {
    "InputError": "_errors",
    "PygldWarning": "_errors",
    "Kernel": "_model.kernel",
    "read_kernel": "_io.kernel_file",
    "write_kernel": "_io.kernel_file",
    "plugin_path": "_plugin",
    "Correlations": "_model.correlations",
    "pool_correlations": "_model.correlations",
    "read_correlations": "_io.correlation_file",
    "write_correlations": "_io.correlation_file",
    "Correlator": "_correlation.correlator",
    "read_vacf": "_io.vacf_file",
    "correlate": "_correlation.correlate",
    "Positivity": "_positivity.check",
    "check_kernel": "_positivity.check",
    "PairPotential": "_model.potential",
    "demo": "_workflow.demo",
    "Reconstruction": "_workflow.loop",
    "reconstruct": "_workflow.loop",
    "Iteration": "_model.results",
    "Model": "_model.results",
    "simulate": "_workflow.simulate",
    "read_gle_pair_table": "_io.gle_pair_table",
}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'pygld' has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
