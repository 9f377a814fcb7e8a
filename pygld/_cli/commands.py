"""The subcommands. Each adds its flags to a parser and returns what runs it; none holds logic.

The docstring of a command is its help.
"""

import argparse
import textwrap

import pygld

from .._fit.settings import MEMORIES
from .._model.units import UNIT_SYSTEMS
from .flags import (
    Command,
    add_fit_flags,
    add_measurement_flags,
    add_replica_flag,
    options_of,
    parse_masses,
)

_RESUMING = (
    "The same command resumes an interrupted run. The exit status is 1 if the fit does not "
    "converge; its best model is written all the same."
)


def demo(parser: argparse.ArgumentParser) -> Command:
    """Reconstruct a colloid suspension from the correlations that come with pygld."""
    parser.add_argument(
        "-o", "--output", default="pygld-demo", metavar="DIR", help="default: pygld-demo"
    )
    parser.add_argument("--memory", choices=MEMORIES, default="table", help="default: table")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="default: 1")
    return lambda args: pygld.demo(args.output, memory=args.memory, seed=args.seed).exit_status


def fit(parser: argparse.ArgumentParser) -> Command:
    """Go from MD trajectories to a coarse-grained model with memory."""
    parser.epilog = _RESUMING
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the model's folder")
    add_measurement_flags(parser)
    add_fit_flags(parser, memory="auxiliary")
    return lambda args: pygld.fit(**options_of(args)).exit_status


def verify(parser: argparse.ArgumentParser) -> Command:
    """Run the model that is in a folder now, and judge it against its own MD or another."""
    parser.epilog = (
        "The exit status is 0 if the model meets the MD, 1 if it misses it, and 3 if the MD or the "
        "run is too noisy to tell. Trajectories are measured with the flags that the fit had."
    )
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument
    add("model", metavar="MODEL", help="the folder of a fit, edited or not")
    add(
        "md",
        nargs="*",
        metavar="TRAJ",
        help="other MD, or its correlation file (default: the fit's)",
    )
    add("--steps", type=int, metavar="N", help="of the run (default: as the verdict needs)")
    add("--particles", type=int, metavar="N", help="of the run (default: as in a fit)")
    add("--seed", type=int, metavar="N", help="default: 1")
    add("--tolerance", type=float, metavar="X", help="accepted error over C(0) (default: 0.002)")
    add_replica_flag(parser)
    add_measurement_flags(parser, trajectories=False)
    parser.set_defaults(by=None, stride=None)

    def run(args: argparse.Namespace) -> int:
        from .._parallel import Communicator, launched_world

        result = pygld.verify(**options_of(args))
        if Communicator(launched_world()).is_root:
            print(result)
        return result.exit_status

    return run


def build(parser: argparse.ArgumentParser) -> Command:
    """Write an equilibrated system of any size and concentration for a model, with its in.gld."""
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument
    add("model", metavar="MODEL", help="the folder of a fit")
    add("-o", "--output", metavar="DIR", required=True, help="the new system's folder")
    add("--particles", type=int, metavar="N", help="or beads (default: as in the model's folder)")
    add("--density", type=float, metavar="RHO", help="their number per volume (default: the MD's)")
    add(
        "--probe",
        nargs="?",
        const=True,
        metavar="SPECIES",
        help="give one particle (of this species) an atom type of its own",
    )
    add("--seed", type=int, metavar="N", help="default: 1")

    def run(args: argparse.Namespace) -> int:
        pygld.build(**options_of(args))
        return 0

    return run


def correlate(parser: argparse.ArgumentParser) -> Command:
    """Measure velocity correlations and g(r) from MD trajectories."""
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the correlation file (.npz)")
    add_measurement_flags(parser)

    def run(args: argparse.Namespace) -> int:
        from .._parallel import launched_world

        pygld.correlate(**options_of(args), comm=launched_world())
        return 0

    return run


def convert(parser: argparse.ArgumentParser) -> Command:
    """Write an auxiliary model as a kernel file or for fix gle, or import a fix gle/pair table."""
    parser.epilog = "A model with several atom types gives one file a type: out.1.gle, out.2.gle."
    add = parser.add_argument
    add("table", metavar="IN", help="an auxiliary model, its folder, or a table of fix gle/pair")
    add("kernel", metavar="OUT", help="a kernel file (.gld), or a matrix for fix gle (.gle)")
    add("--to", choices=("table", "gle"), help="the format of OUT (default: by its suffix)")
    add(
        "--units",
        choices=UNIT_SYSTEMS,
        default="lj",
        help="of a table of fix gle/pair (default: lj)",
    )

    add = parser.add_argument_group("auxiliary models").add_argument
    add("--dt", type=float, help="a kernel file's time step (default: from the fastest mode)")
    add("--tmax", type=float, metavar="T", help="its longest lag (default: until it has decayed)")
    add(
        "--mass",
        type=parse_masses,
        metavar="M",
        help="for fix gle; by type as 1=23,2=35.5 (default: from system.data beside the model)",
    )
    add("--type", type=int, dest="atom_type", metavar="I", help="write this atom type alone")

    def run(args: argparse.Namespace) -> int:
        options = {name: getattr(args, name) for name in ("to", "dt", "tmax", "mass", "atom_type")}
        for path in pygld.convert(args.table, args.kernel, units=args.units, **options):
            print(f"wrote {path}")
        return 0

    return run


def reconstruct(parser: argparse.ArgumentParser) -> Command:
    """Fit a model with pair memory to correlations, or self memory to a VACF."""
    parser.epilog = _RESUMING
    # An option that is not given is left out, so that the defaults are those of the function.
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument
    add("target", metavar="TARGET", help="a file from pygld correlate, or a VACF as text or .npy")
    add("-o", "--output", metavar="DIR", required=True, help="the model's folder")

    add = parser.add_argument_group("what a text VACF does not tell").add_argument
    add("--mass", type=float, metavar="M", help="of a particle")
    add("--units", metavar="STYLE", help="LAMMPS units (default: lj; metal for an .xvg file)")
    add("--temperature", type=float, metavar="T", help="if the VACF is normalised or summed")
    add("--timestep", type=float, metavar="DT", help="the MD's, or that between rows of C alone")
    add("--rdf", metavar="FILE", help="g(r), from which to find the potential; needs --density")
    add("--density", type=float, metavar="RHO", help="particles per volume, for a potential")
    add("--dimension", type=int, choices=(2, 3), help="default: 3")
    add_fit_flags(parser, memory="table, unless there are several species or --force-field")
    return lambda args: pygld.reconstruct(**options_of(args)).exit_status


def check(parser: argparse.ArgumentParser) -> Command:
    """Tell up to which density a kernel stays positive, or which step an auxiliary model allows."""
    parser.epilog = (
        "The exit status is 1 if a tabulated kernel fails at --density, or at every density. "
        "An auxiliary model is positive at any density."
    )
    add = parser.add_argument
    add("kernel", metavar="MODEL", help="a kernel file, an auxiliary model, or a fit's folder")
    add("--density", type=float, metavar="RHO", help="the number density to judge it at")
    add(
        "--closest",
        type=float,
        metavar="R",
        help="the closest approach of two particles (default: the first distance of the tables)",
    )
    add("--dimension", type=int, default=3, help="2 or 3 (default: 3)")
    add("--seed", type=int, default=1, metavar="N", help="default: 1")

    add = parser.add_argument_group("auxiliary models").add_argument
    add(
        "--mass",
        type=parse_masses,
        metavar="M",
        help="for the step; by type as 1=23,2=35.5 (default: from system.data beside the model)",
    )
    add("--temperature", type=float, metavar="T", help="for D")

    def run(args: argparse.Namespace) -> int:
        options = options_of(args)
        result = pygld.check_kernel(**options)
        print(result)
        return 0 if result.positive else 1

    return run


def doctor(parser: argparse.ArgumentParser) -> Command:
    """Show which LAMMPS, MPI and plugin are in use, test them, and name the cure for each fault."""
    parser.epilog = "Start it without mpiexec. The exit status is 1 if it finds a fault."

    def run(args: argparse.Namespace) -> int:
        from .._workflow.doctor import examine

        print(f"{'pygld':20} {pygld.__version__}")
        faults = 0
        for finding in examine():
            text = finding.text if finding.fine else f"FAULT: {finding.text}"
            print(f"{finding.subject:20} {textwrap.indent(text, ' ' * 21).lstrip()}", flush=True)
            faults += not finding.fine
        return 1 if faults else 0

    return run


def plugin_path(parser: argparse.ArgumentParser) -> Command:
    """Print the path of the LAMMPS plugin, for `plugin load`."""

    def run(args: argparse.Namespace) -> int:
        print(pygld.plugin_path())
        return 0

    return run


COMMANDS = (demo, fit, verify, build, correlate, convert, reconstruct, check, doctor, plugin_path)
