# The public interface, one name a line. `__init__.py` reads this list, as do type checkers.

__version__: str

from ._auxiliary.file import read_auxiliary as read_auxiliary
from ._auxiliary.file import write_auxiliary as write_auxiliary
from ._auxiliary.model import AuxiliaryModel as AuxiliaryModel
from ._auxiliary.model import Channels as Channels
from ._auxiliary.model import PairCoupling as PairCoupling
from ._auxiliary.stability import Stability as Stability
from ._correlation.correlate import correlate as correlate
from ._correlation.correlator import Correlator as Correlator
from ._correlation.file import read_correlations as read_correlations
from ._correlation.file import write_correlations as write_correlations
from ._correlation.views import Correlations as Correlations
from ._correlation.views import Mixture as Mixture
from ._correlation.views import pool_correlations as pool_correlations
from ._errors import InputError as InputError
from ._errors import PygldWarning as PygldWarning
from ._fit.memory_kernel import MemoryKernel as MemoryKernel
from ._fit.results import Iteration as Iteration
from ._fit.results import Model as Model
from ._io.vacf_file import read_vacf as read_vacf
from ._lammps.instance import open_lammps as open_lammps
from ._model.comparison import Comparison as Comparison
from ._model.potential import PairPotential as PairPotential
from ._model.potential import PairPotentials as PairPotentials
from ._observables.currents import Currents as Currents
from ._observables.transport import Transport as Transport
from ._plugin import plugin_path as plugin_path
from ._table.file import read_kernel as read_kernel
from ._table.file import write_kernel as write_kernel
from ._table.gle_pair_table import read_gle_pair_table as read_gle_pair_table
from ._table.kernel import Kernel as Kernel
from ._table.positivity import Positivity as Positivity
from ._theory.hydrodynamics import hydrodynamic_theory as hydrodynamic_theory
from ._workflow.build import build as build
from ._workflow.check import check_kernel as check_kernel
from ._workflow.convert import convert as convert
from ._workflow.fit import fit as fit
from ._workflow.read_model import read_model as read_model
from ._workflow.reconstruct import Reconstruction as Reconstruction
from ._workflow.reconstruct import demo as demo
from ._workflow.reconstruct import reconstruct as reconstruct
from ._workflow.simulate import simulate as simulate
from ._workflow.verify import Verification as Verification
from ._workflow.verify import verify as verify
