"""pygld convert on auxiliary models: kernel files, and matrices that LAMMPS's fix gle runs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from auxiliary_samples import dense_coupling, sample_model
from command import main
from gld_runs import atoms, contents, mean_and_error, sample
from scipy.linalg import expm

import pygld

pytestmark = pytest.mark.filterwarnings("error::pygld.PygldWarning")


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pygld.write_auxiliary(sample_model(types=(1,)), "one.aux")
    pygld.write_auxiliary(sample_model(), "two.aux")
    pygld.write_auxiliary(sample_model(5, units="metal", pairs=False), "self.aux")


@pytest.mark.parametrize("flags", [[], ["--dt", "0.0125"]])
def test_table_holds_the_kernels_of_two_particles(flags):
    assert main(["convert", "one.aux", "kernel.gld", *flags]) == 0
    model, kernel = pygld.read_auxiliary("one.aux"), pygld.read_kernel("kernel.gld")
    assert kernel.dt == 0.0125 or not flags
    assert (kernel.r[0], kernel.r[-1]) == (1, model.cutoff)
    assert np.trapezoid(kernel.ks, kernel.t) == pytest.approx(model.friction(), rel=0.01)
    assert pygld.check_kernel(pygld.Kernel(units="lj", dt=kernel.dt, ks=kernel.ks)).positive
    for node, lag in ((0, 1), (5, 7), (-1, 20)):
        x = np.array([[0, 0, 0], [kernel.r[node] - 1e-12, 0, 0]])
        G = dense_coupling(model, x, [1, 1], box=99)
        K = np.einsum("ajbp,pq,kajbq->ka", G[0], expm(-model.drift * kernel.t[lag]), G)
        for axis, part in enumerate(("par", "perp")):
            kp, dks = (getattr(kernel, f"{name}_{part}")[node, lag] for name in ("kp", "dks"))
            np.testing.assert_allclose([kernel.ks[lag] + dks, kp], K[:, axis], atol=1e-9)


@pytest.mark.slow
def test_default_step_keeps_the_friction_of_a_long_memory():
    rates = np.geomspace(30, 0.15, 8)
    drift = np.diag(rates) + 2 * np.tril(np.sqrt(np.outer(rates, rates)), -1)
    model = pygld.AuxiliaryModel("lj", drift, {1: np.geomspace(50, 0.2, 8)})
    pygld.write_auxiliary(model, "long.aux")
    kernel = pygld.read_kernel(*pygld.convert("long.aux", "long.gld"))
    assert np.trapezoid(kernel.ks, kernel.t) == pytest.approx(model.friction(), rel=0.015)


def test_what_a_table_loses_is_said():
    with pytest.warns(pygld.PygldWarning, match="unlike types"):
        assert pygld.convert("two.aux", "k.gld") == [Path("k.1.gld"), Path("k.2.gld")]
    assert pygld.read_kernel("k.2.gld").r[-1] == 2.4
    with pytest.warns(pygld.PygldWarning, match="smaller dt or a longer tmax"):
        pygld.convert("self.aux", "k.gld", atom_type=2, dt=0.01, tmax=0.1)
    assert pygld.check_kernel("k.gld").positive


@pytest.mark.slow
def test_fix_gle_gives_the_vacf_of_each_type():
    masses, kelvin, dt = {1: 1.5, 2: 4.0}, 200.0, 0.01
    assert main(["convert", "self.aux", "bath.gle", "--mass", "1=1.5,2=4"]) == 0
    with pygld.open_lammps() as lmp:
        lmp.commands_string(f"""
            units metal
            region box block 0 400 0 400 0 400
            create_box 2 box
            create_atoms 1 random 220 1 box
            create_atoms 2 random 220 2 box
            mass 1 {masses[1]}
            mass 2 {masses[2]}
            atom_modify sort 0 0
            group light type 1
            group heavy type 2
            timestep {dt}
            fix light light gle 5 {kelvin} {kelvin} 11 bath.1.gle
            fix heavy heavy gle 5 {kelvin} {kelvin} 12 bath.2.gle
            run 1000
        """)
        v, types = sample(lmp, 600, every=8), atoms(lmp, "type").copy()
    model, lags = pygld.read_auxiliary("self.aux"), np.arange(20)
    for kind, mass in masses.items():
        own = v[:, types == kind]
        by_particle = np.array(
            [(own[lag:] * own[: len(v) - lag]).mean(axis=(0, 2)) for lag in lags]
        )
        mean, error = mean_and_error(by_particle.T, blocks=220)
        exact = model.vacf(8 * dt * lags, mass, kelvin, kind)
        assert error.max() < 0.01 * exact[0]
        assert (np.abs(mean - exact) < 4 * error).all()


def test_a_fit_s_folder_tells_the_mass(tmp_path):
    folder = tmp_path / "fit"
    folder.mkdir()
    shutil.copy(Path(__file__).parents[1] / "stored/format1-run/system.data", folder)  # mass 100
    rounded = pygld.AuxiliaryModel("lj", [[9, 0], [8.4853, 2]], {1: [40, 8]})
    pygld.write_auxiliary(rounded, folder / "memory.aux")
    for _ in range(2):  # the second replaces the first
        assert main(["convert", "fit", "matrix.txt", "--to", "gle"]) == 0
    matrix = np.loadtxt("matrix.txt")
    np.testing.assert_allclose(matrix, [[0, -4, -0.8], [4, 9, 0], [0.8, 8.4853, 2]], atol=1e-4)
    assert np.linalg.eigvalsh(matrix + matrix.T)[0] > -1e-14


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("one.aux one.aux", "is an input"),
        ("one.aux link.gld", "the input one.aux"),
        ("table.txt table.txt", "is an input"),
        ("one.aux table.txt", "did not write"),
        ("one.aux new.aux", "an auxiliary model already"),
        ("one.aux out.gle --mass 1", "fix gle has no pair memory"),
        ("self.aux out.gle", "mass of type 1: give it (--mass)"),
        ("self.aux out.gle --mass 1=2", "mass of type 2"),
        ("self.aux out.gle --mass 7=2", "mass names the type 7"),
        ("self.aux out.gle --mass 2 --dt 1", "--dt has no meaning"),
        ("self.aux out.txt --mass 2", "give --to gle"),
        ("self.aux out.gld --type 3", "atom types (1, 2), not 3"),
        ("self.aux out.gld --units real", "is in metal"),
        ("one.aux out.gld --dt 1e-6", "--tmax"),
        ("one.aux out.gld --dt 0", "dt must be a positive"),
        ("table.txt out.gle", "a kernel file alone"),
        ("table.txt out.gld --dt 2", "--dt has no meaning"),
        (". out.gld", "holds no memory.aux"),
    ],
)
def test_refusals_write_nothing(tmp_path, capsys, arguments, message):
    Path("link.gld").symlink_to("one.aux")
    grid = "dStart 6 dStep 1 dStop 6 tStart 0 tStep 0.1 tStop 0"
    Path("table.txt").write_text(f"KEY\n{grid}\n6 0 100\n6 0 -8 2\n")
    before = contents(tmp_path)
    assert main(["convert", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert contents(tmp_path) == before
