"""Generalized Langevin dynamics with pair memory: from an MD trajectory to a LAMMPS model.

The names in ``__all__`` are the public interface. Modules that start with an underscore are not.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# Every start of `lmp` imports this package to find the plugin, so the names that __init__.pyi
# lists are imported only when they are first used.
__getattr__, _, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
