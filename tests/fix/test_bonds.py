"""Memory on bonds, beside both baths, against dense linear algebra."""

import re
from dataclasses import replace

import numpy as np
import pytest
from gld_auxiliary import conserving_model, coupling_matrix, sample_model, separations
from gld_reference import scattered
from gld_runs import (
    DT,
    atoms,
    error_of,
    final_state,
    fix,
    mean_and_error,
    output_of,
    sample,
    system,
)
from scipy.linalg import expm

import pygld

EDGE, CELL = 8.0, 8.0 * np.eye(3)
G = {1: np.array([3.0, -1, 2, 0.5, 1]), 2: np.array([-1.0, 2, 1, 1, -2])}
MODELS = {
    "self": replace(sample_model(noise_rank=2), pair_coupling={}, bond_coupling=G),
    "pair": replace(sample_model(noise_rank=2), bond_coupling=G),
    "conserving": replace(conserving_model(noise_rank=2), bond_coupling=G),
}
all_baths = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
RANKS = pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
ORDER = [0, 1, 2, 0, 0, 1, 1, 2, 2], [0, 1, 2, 1, 2, 2, 0, 0, 1]  # xx yy zz xy xz yz yx zx zy


class Network:
    """Atoms with bonds [type, i, j] between close pairs. The type 3 has no memory."""

    def __init__(self, dimension=3, count=60):
        self.x = scattered(count, EDGE, 0.8 if dimension == 3 else 0.5, dimension=dimension)
        rng = np.random.default_rng(2)
        self.v = rng.normal(size=self.x.shape) / 2 * (np.arange(3) < dimension)
        self.types = 1 + np.arange(count) % 2
        self.mass = np.where(self.types == 1, 8.0, 3.0)
        distances = np.linalg.norm(separations(self.x, CELL), axis=-1)
        pairs = np.argwhere(np.triu(distances < (1.7 if dimension == 3 else 0.9), 1))
        self.bonds = np.c_[1 + np.arange(len(pairs)) % 3, rng.permuted(pairs, axis=1)]
        self.head = "dimension 2\n" * (dimension == 2)

    def script(self, folder, model, head="", edge=EDGE, **how):
        head += f"\n{self.head}atom_style bond"
        script = system(folder, model, self.x, edge, self.v, 8, head, types=self.types, **how)
        text = (folder / "k.data").read_text()
        text = text.replace(" atom types", f" atom types\n{len(self.bonds)} bonds\n3 bond types")
        top, rows, rest = re.split("Atoms # atomic|Velocities", text)
        bonds = "".join(f"{k} {t} {i + 1} {j + 1}\n" for k, (t, i, j) in enumerate(self.bonds, 1))
        rows = re.sub(r"(?m)^(\d+) ", r"\1 1 ", rows)
        (folder / "k.data").write_text(f"{top}Atoms{rows}Velocities{rest}\nBonds\n\n{bonds}")
        return script + "mass 2 3\ncomm_modify cutoff 3.9\nbond_style zero\nbond_coeff *\n"

    def matrix(self, model, x, cell=CELL):
        """G, whose last columns are those of the bonds."""
        columns = np.zeros((len(x), 3, len(self.bonds), 3, model.modes))
        for k, (kind, i, j) in enumerate(self.bonds):
            block = np.multiply.outer(np.eye(3), model.bond_coupling.get(kind, 0 * G[1]))
            columns[j, :, k], columns[i, :, k] = block, -block
        others = coupling_matrix(model, x, self.types, cell)
        return np.hstack([others, columns.reshape(x.size, -1)])

    def cold_velocities(self, model, steps):
        x, v, z, mass = self.x, self.v, 0, self.mass[:, None]
        for _ in range(steps):
            coupling = self.matrix(model, x)
            z = z - DT * (v.ravel() @ coupling).reshape(-1, model.modes)
            y = np.linalg.solve(np.eye(model.modes) + DT / 2 * model.drift, z.T).T
            z, half = 2 * y - z, DT / (2 * mass) * (coupling @ y.ravel()).reshape(-1, 3)
            x, v = x + DT * (v + half), v + 2 * half
        return v


NETWORK = Network()


@all_baths
@pytest.mark.parametrize(
    ("dimension", "head", "precision", "rounding"),
    [(3, "", "double", 1e-11), (3, "newton off", "mixed", 1e-4), (2, "", "double", 1e-11)],
)
def test_cold_steps(lmp, tmp_path, model, dimension, head, precision, rounding):
    network = Network(dimension)
    script = network.script(tmp_path, model, head) + fix(tmp_path, f"precision {precision}", 0)
    lmp.commands_string(script + "run 10")
    expected = network.cold_velocities(model, 10)
    assert (
        np.abs(expected - network.cold_velocities(replace(model, bond_coupling={}), 10)).max() > 0.1
    )
    assert np.abs(atoms(lmp, "v") - expected).max() < rounding


@pytest.mark.slow
@all_baths
def test_one_trajectory_across_ranks_threads_sorting_and_restarts(tmp_path, model):
    forces = "bond_style harmonic\nbond_coeff * 5 1.2\ncomm_modify cutoff 3.9\n"
    start = NETWORK.script(tmp_path, model) + forces
    bath = fix(tmp_path, "precision double")
    expected = final_state(tmp_path, f"{start}{bath}run 60")
    assert np.abs(expected - NETWORK.v).mean() > 0.3
    split = f"{start}atom_modify sort 1 1.0\n{bath}run 25\nwrite_restart a.rst\nrun 35 pre no"
    resumed = f"read_restart a.rst\nneighbor 0.4 bin\n{forces}{bath}run 35"
    for script, how in (
        (split, {"ranks": 2}),
        (resumed, {}),
        (f"package omp 2\n{start}{bath}run 60", {}),
    ):
        assert np.abs(final_state(tmp_path, script, **how) - expected).max() < 1e-8
    pygld.write_auxiliary(replace(model, bond_coupling={}), tmp_path / "k.aux")
    assert "with bond memory of fix gld" in error_of(tmp_path, resumed)


@RANKS
@pytest.mark.parametrize("name", ["self", "conserving"])
def test_virial(tmp_path, name, ranks):
    """With the other couplings at zero. A bath that conserves momentum is sheared as well."""
    model, rate = MODELS[name], np.zeros((3, 3))
    if model.channels:
        model = replace(
            model, channels=replace(model.channels, weights={k: np.zeros((3, 5)) for k in (1, 2)})
        )
        rate[1, 0] = 2
    script = NETWORK.script(tmp_path, model, tilt=(0, 0, 0)) + fix(tmp_path, "precision double", 0)
    script += "fix flow all deform 1 xy vel 2 remap v units box" * bool(rate.any())
    script += """
        compute nine all centroid/stress/atom NULL fix
        compute whole all pressure NULL fix
        dump out all custom 1 out.dump c_nine[*]
        dump_modify out sort id header no delay 1 format float %.17g
        thermo_style custom step c_whole[*]
        run 1
        print "$(c_whole[1]*vol) $(c_whole[4]*vol)" file whole
    """
    output_of(tmp_path, script, ranks=ranks)
    apart, expected = separations(NETWORK.x, CELL), np.zeros((len(NETWORK.x), 9))
    images = (apart - separations(NETWORK.x, None)) / EDGE
    for kind, i, j in NETWORK.bonds[NETWORK.bonds[:, 0] < 3]:
        friction = DT * G[kind] @ np.linalg.solve(np.eye(5) + DT / 2 * model.drift, G[kind])
        force = -friction * (NETWORK.v[j] + images[i, j] @ rate - NETWORK.v[i])
        expected[i] += np.outer(force, apart[i, j])[ORDER]
    assert images[tuple(NETWORK.bonds[:, 1:].T)][:, 1].any(), "a bond must cross the boundary"
    assert np.abs(np.loadtxt(tmp_path / "out.dump") + expected).max() < 1e-10
    assert np.loadtxt(tmp_path / "whole") == pytest.approx(expected.sum(axis=0)[[0, 3]], abs=1e-9)


def test_total_momentum_is_constant(lmp, tmp_path):
    script = NETWORK.script(tmp_path, MODELS["conserving"]) + fix(tmp_path, "precision double")
    lmp.commands_string(script + "bond_style harmonic\nbond_coeff * 5 1.2\nrun 300")
    assert np.abs(NETWORK.mass @ (atoms(lmp, "v") - NETWORK.v)).max() < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pair", "conserving"])
def test_frozen_chain_meets_the_matrix_exponential(lmp, tmp_path, name):
    """So cold that it keeps its shape. Its centre is at rest, if the bath conserves momentum."""
    model, chain, kT = MODELS[name], Network(count=4), 1e-12
    chain.x = 8 + np.array([[0, 0, 0], [1.1, 0.3, 0], [1.5, 1.4, 0.4], [2.4, 1.6, 1.3]])
    chain.v, chain.bonds = 0 * chain.x, np.array([[1, 0, 1], [2, 2, 1], [1, 2, 3]])
    script = chain.script(tmp_path, model, edge=20.0) + fix(tmp_path, "precision double", kT)
    lmp.commands_string(script + "timestep 0.0125\nrun 2000 post no")
    roots, lags = np.sqrt(np.repeat(chain.mass, 3)), np.array([0, 1, 2, 4, 8])
    series = sample(lmp, 8000, every=8).reshape(-1, 12) * roots / np.sqrt(kT)

    def exact(model):
        scaled = chain.matrix(model, chain.x, None) / roots[:, None]
        drift = np.kron(np.eye(scaled.shape[1] // model.modes), model.drift)
        generator = np.block([[np.zeros((12, 12)), scaled], [-scaled.T, -drift]])
        centre = np.kron(np.sqrt(np.outer(chain.mass, chain.mass)) / chain.mass.sum(), np.eye(3))
        return np.array(
            [expm(0.1 * k * generator)[:12, :12] - centre * bool(model.channels) for k in lags]
        )

    products = np.stack(
        [series[k : len(series) - 8 + k, :, None] * series[:-8, None] for k in lags], 1
    )
    found, error = mean_and_error(products, blocks=50)
    assert np.abs((found - exact(model)) / error).max() < 4.9  # of 720 numbers: 1% by chance
    assert np.abs((found - exact(replace(model, bond_coupling={}))) / error).max() > 10


@all_baths
def test_an_unstable_step_names_the_safe_one(lmp, tmp_path, model):
    strong = replace(model, bond_coupling={kind: 10 * g for kind, g in G.items()})
    weights = np.repeat(NETWORK.mass, 3)[:, None] ** -0.5
    limit = 2 / np.linalg.norm(weights * NETWORK.matrix(strong, NETWORK.x), 2)
    lmp.commands_string(NETWORK.script(tmp_path, strong) + fix(tmp_path))
    with pytest.raises(Exception, match="largest safe timestep") as error:
        lmp.commands_string(f"timestep {1.1 * limit}\nrun 1")
    assert float(re.search(r"timestep is ([\d.]+)", str(error.value))[1]) == pytest.approx(
        0.95 * limit, rel=0.01
    )


def test_bonds_that_are_off_or_leave_the_group_have_no_memory(lmp, tmp_path):
    model, inside = MODELS["self"], Network()
    script = NETWORK.script(tmp_path, model) + "delete_bonds all bond 2\ngroup most id < 41"
    lmp.commands_string(script + fix(tmp_path, "precision double", 0, group="most") + "run 10")
    inside.bonds = inside.bonds[(inside.bonds[:, 0] == 1) & (inside.bonds[:, 1:] < 40).all(axis=1)]
    assert np.abs(atoms(lmp, "v") - inside.cold_velocities(model, 10))[:40].max() < 1e-11


def test_a_system_without_bonds_is_refused(lmp, tmp_path):
    script = system(tmp_path, MODELS["self"], NETWORK.x, EDGE)
    with pytest.raises(Exception, match="has 'bond' sections, but no atom can have a bond"):
        lmp.commands_string(script + fix(tmp_path))


def test_check_allows_for_the_bonds_of_a_chain_and_convert_refuses_them(tmp_path):
    model, chain = replace(MODELS["self"], bond_coupling={1: 10 * G[1]}), Network()
    chain.bonds = np.c_[np.ones(59, int), np.arange(59), np.arange(1, 60)]
    limit = 2 * np.sqrt(3) / np.linalg.norm(chain.matrix(model, chain.x), 2)
    assert pygld.check_kernel(model, mass=3).max_timestep == pytest.approx(limit, rel=0.01)
    pygld.write_auxiliary(model, tmp_path / "m.aux")
    with pytest.raises(pygld.InputError, match="memory on its bonds"):
        pygld.convert(tmp_path / "m.aux", tmp_path / "m.gld")
