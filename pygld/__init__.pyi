# The public interface, one name a line. `__init__.py` reads this list, as do type checkers.

__version__: str

from ._correlation.correlate import correlate as correlate
from ._correlation.correlator import Correlator as Correlator
from ._errors import InputError as InputError
from ._errors import PygldWarning as PygldWarning
from ._io.auxiliary_file import read_auxiliary as read_auxiliary
from ._io.auxiliary_file import write_auxiliary as write_auxiliary
from ._io.correlation_file import read_correlations as read_correlations
from ._io.correlation_file import write_correlations as write_correlations
from ._io.gle_pair_table import read_gle_pair_table as read_gle_pair_table
from ._io.kernel_file import read_kernel as read_kernel
from ._io.kernel_file import write_kernel as write_kernel
from ._io.vacf_file import read_vacf as read_vacf
from ._lammps.instance import open_lammps as open_lammps
from ._model.auxiliary import AuxiliaryModel as AuxiliaryModel
from ._model.comparison import Comparison as Comparison
from ._model.correlations import Correlations as Correlations
from ._model.correlations import pool_correlations as pool_correlations
from ._model.currents import Currents as Currents
from ._model.kernel import Kernel as Kernel
from ._model.mixture import Mixture as Mixture
from ._model.pair_coupling import PairCoupling as PairCoupling
from ._model.potential import PairPotential as PairPotential
from ._model.potential import PairPotentials as PairPotentials
from ._model.results import Iteration as Iteration
from ._model.results import Model as Model
from ._model.transport import Transport as Transport
from ._plugin import plugin_path as plugin_path
from ._positivity.check import Positivity as Positivity
from ._theory.hydrodynamics import hydrodynamic_theory as hydrodynamic_theory
from ._workflow.check import Stability as Stability
from ._workflow.check import check_kernel as check_kernel
from ._workflow.convert import convert as convert
from ._workflow.demo import demo as demo
from ._workflow.fit import fit as fit
from ._workflow.loop import Reconstruction as Reconstruction
from ._workflow.loop import reconstruct as reconstruct
from ._workflow.simulate import simulate as simulate
