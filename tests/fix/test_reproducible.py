"""One seed gives one trajectory, however a run is cut up or spread over ranks and threads."""

import numpy as np
import pytest
from gld_auxiliary import conserving_model, sample_model
from gld_forms import tight, with_options
from gld_reference import sample_kernel, scattered, self_part
from gld_runs import error_of, final_state, fix, output_of, system

pytestmark = pytest.mark.slow

KERNEL, AUXILIARY, MASS, EDGE = sample_kernel(21), sample_model(11, noise_rank=3), 4.0, 16.0
# The cloud fills half the box, so that on a 4 x 1 x 1 grid a rank owns no atom.
X = scattered(100, EDGE, 1.0) * [0.45, 1, 1] + [2.0, 0, 0]
THERMAL = 1 / np.sqrt(MASS)
CONSERVING = conserving_model(11, noise_rank=3)
MODES = {
    "default": (KERNEL, "", 2e-3),
    "double": (KERNEL, tight(KERNEL), 1e-9),
    "lanczos": (KERNEL, "noise lanczos", 2e-3),
    "window": (KERNEL, "window 10", 2e-3),
    "double window": (KERNEL, f"window 10 {tight(KERNEL)}", 1e-9),
    "self": (self_part(KERNEL), "", 2e-3),
    "auxiliary": (AUXILIARY, "", 2e-3),
    "auxiliary double": (AUXILIARY, tight(AUXILIARY), 1e-9),
    "auxiliary self": (self_part(AUXILIARY), "", 2e-3),
    "conserving": (CONSERVING, "", 2e-3),
    "conserving double": (CONSERVING, tight(CONSERVING), 1e-9),
}
PAIR = "pair_style soft 1.0\npair_coeff * * 2.0\n"


class Runs:
    def __init__(self, folder, mode):
        self.folder = folder
        self.model, self.options, self.tolerance = MODES[mode]
        self.reference = final_state(folder, self.start() + "run 200")

    def start(self, head=""):
        types = 1 + np.arange(len(X)) % 2
        script = system(self.folder, self.model, X, EDGE, mass=MASS, head=head, types=types)
        return script + PAIR + self.fix

    @property
    def fix(self):
        return fix(self.folder, self.options)

    def check(self, script, **how):
        found = final_state(self.folder, script, **how)
        assert np.abs(found - self.reference).max() < self.tolerance * THERMAL


def modes(*usual):
    """Run a test for these modes, and for the others in `make validate`."""
    cases = [pytest.param(m, marks=() if m in usual else pytest.mark.validation) for m in MODES]
    return pytest.mark.parametrize("runs", cases, indirect=True)


@pytest.fixture(scope="module")
def runs(request, tmp_path_factory):
    return Runs(tmp_path_factory.mktemp("runs"), request.param)


few_modes = modes("double window", "auxiliary double", "conserving double")


@modes(*MODES)
def test_split_run_and_reset_timestep(runs):
    runs.check(runs.start() + "run 40\nrun 37\nreset_timestep 5\nrun 123")


@modes("default", "double window", "self", "auxiliary", "auxiliary double", "conserving")
def test_restart_on_other_ranks(runs):
    runs.check(runs.start() + "restart 77 at.*\nrun 200", ranks=2)
    runs.check("read_restart at.77\nneighbor 0.4 bin" + runs.fix + "run 123")
    output_of(runs.folder, runs.start() + "run 77\nreset_timestep 0\nwrite_restart one")
    runs.check("read_restart one\nneighbor 0.4 bin" + runs.fix + "run 123", ranks=2)


@few_modes
def test_restart_of_a_restart_that_did_not_run(runs):
    output_of(runs.folder, runs.start() + "run 77\nwrite_restart one")
    output_of(runs.folder, "read_restart one" + runs.fix + "write_restart two")
    runs.check("read_restart two" + runs.fix + "run 123")


@few_modes
def test_four_ranks_of_which_one_is_empty(runs):
    runs.check(runs.start("processors 4 1 1") + "run 9\nrun 191", ranks=4, flags=["-log", "four"])
    assert " 0 min" in (runs.folder / "four").read_text()


@few_modes
def test_sorting_and_balancing(runs):
    runs.check(runs.start("atom_modify sort 3 1.0") + "run 200")
    runs.check(runs.start() + "run 77\nbalance 1.0 shift xyz 10 1.0\nrun 123", ranks=2)
    tiled = runs.start("comm_style tiled") + "fix even all balance 20 0.9 rcb\nrun 200"
    runs.check(tiled, ranks=2)


@with_options("noise lanczos", "window 10")
def test_threads(tmp_path, model, options):
    script = system(tmp_path, model, scattered(400, 18.0, 1.0), 18.0, mass=MASS)
    script += fix(tmp_path, f"{options} {tight(model)}") + "run 30"
    one, three = (final_state(tmp_path, script, env={"OMP_NUM_THREADS": n}) for n in "13")
    assert np.abs(one - three).max() < 1e-9 * THERMAL


def test_another_seed_after_a_restart_keeps_the_history_and_changes_the_noise(tmp_path):
    start = system(tmp_path, KERNEL, X, EDGE, mass=MASS) + fix(tmp_path, "window 10")
    output_of(tmp_path, start + "run 77\nwrite_restart one")
    columns = "f_bath[1] f_bath[4] vx"
    same, other = (
        final_state(tmp_path, "read_restart one" + fix(tmp_path, o, seed=s) + "run 1", columns)
        for o, s in (("window 10", 7), ("window 3", 8))
    )
    assert np.corrcoef(same[:, 0], other[:, 0])[0, 1] > 0.99
    assert abs(np.corrcoef(same[:, 1], other[:, 1])[0, 1]) < 0.4


def test_restart_before_the_first_step_starts_the_modes_in_equilibrium(tmp_path):
    start = system(tmp_path, AUXILIARY, X, EDGE, mass=MASS) + fix(tmp_path)
    whole = final_state(tmp_path, start + "run 0\nwrite_restart one\nrun 5")
    continued = final_state(tmp_path, "read_restart one" + fix(tmp_path) + "run 5", ranks=2)
    assert np.abs(whole - continued).max() < 1e-5 < np.abs(whole).max()


PRONY = "\nfix bath all gld 1 1 1 5 pprony 2.0 0.5\n"


@pytest.mark.parametrize(
    ("writer", "reader", "reason"),
    [
        ("k", "longer", "21 lags of 0.05, 6 r nodes and 4 pair columns, but"),
        ("k", "parallel", "has 21 lags of 0.05, 6 r nodes and 2 pair columns"),
        ("prony", "k", "written by the Prony form"),
        ("k", "prony", "written by the table form"),
        ("k", "other name", "under the name gld; use that name"),
        ("five", "six", "a model of 5 modes, but this one has 6"),
        ("five", "k", "written by the auxiliary form"),
        ("k", "five", "written by the table form"),
        ("five", "prony", "or the auxiliary form"),
        ("five", "channels", "written by the auxiliary form"),
        ("channels", "five", "written by the momentum-conserving model"),
    ],
)
def test_restart_that_does_not_fit_is_refused(tmp_path, writer, reader, reason):
    fixes = {"prony": PRONY, "other name": fix(tmp_path).replace(" gld ", " gld/pair ")}
    kernels = {"longer": sample_kernel(22), "parallel": sample_kernel(21, perpendicular=False)}
    models = {"five": sample_model(5), "six": sample_model(6), "channels": conserving_model(5)}
    for name, kernel in {**kernels, **models, "k": KERNEL}.items():
        start = system(tmp_path, kernel, X, EDGE, name=name)
        fixes[name] = fix(tmp_path, name=name)
    output_of(tmp_path, start + fixes[writer] + "run 5\nwrite_restart one")
    assert reason in error_of(tmp_path, "read_restart one" + fixes[reader] + "run 5", ranks=2)
