"""The bands of an auxiliary model's kernels, against known kernels."""

from dataclasses import replace

import numpy as np
import pytest
from known_systems import KNOWN
from scipy.integrate import quad

import pygld

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]
# A kernel that starts flat, rings and has a tail, which the fit's modes cannot hold exactly.
RINGING = pygld.AuxiliaryModel("lj", [[0.5, -9, 0], [9, 14, 0], [0, 0, 0.8]], {1: [5.0, 0, 0.7]})
PAIR_NAMES = ("kp_par", "dks_par", "kp_perp", "dks_perp")


def deviations(folder, pairs, seed, frames=3000, steps=12000):
    """By curve, the distances from the true one in error bars."""
    system, options = (
        KNOWN["solute"],
        KNOWN["solute"].bins | {"potential": KNOWN["solute"].potential()},
    )
    if not pairs:
        system, options = replace(system, model=RINGING, height=0), {"rmax": 0}
    folder.mkdir()
    options |= {"report": False, "particles": 200, "steps": steps}
    model = pygld.fit(system.trajectory(folder, frames, seed), folder / "model", **options)
    found, true = model.memory_kernel(), system.model
    exact = {"ks": true.self_kernel(found.t)}
    exact["integral"] = [quad(lambda t: float(true.self_kernel(t)), 0, end)[0] for end in found.t]
    if pairs:
        exact |= zip(PAIR_NAMES, true.pair_kernels(found.r, found.t), strict=True)
    return {
        name: ((getattr(found, name) - values) / getattr(found, f"{name}_err"))[..., 1:]
        for name, values in exact.items()
    }


def test_a_band_holds_the_known_kernel_and_is_not_much_wider_than_its_error(tmp_path):
    for name, z in deviations(tmp_path / "fit", False, 1, 1000, 3000).items():
        assert 0.3 < np.abs(z).max() < 3.5, name


@pytest.mark.validation
@pytest.mark.parametrize("pairs", [False, True])
def test_bands_hold_the_known_kernels_as_often_as_they_claim(tmp_path, pairs):
    fits = [deviations(tmp_path / str(seed), pairs, seed) for seed in range(11, 19)]
    for name in fits[0]:
        z = np.abs(np.concatenate([each[name].ravel() for each in fits]))
        print(name, f"{np.mean(z < 1):.2f} {np.mean(z < 2):.2f}")
        # The bounds are those of 20 independent points, which know 68% to 10% and 95% to 5%.
        assert 0.48 < np.mean(z < 1) < 0.98 and np.mean(z < 2) > 0.85, name


@pytest.mark.validation
def test_the_band_of_the_colloids_covers_the_tables_first_value(tmp_path):
    table, modes = (
        pygld.demo(tmp_path / memory, memory=memory, report=False).memory_kernel(t=[0])
        for memory in ("table", "auxiliary")
    )
    assert 20 * table.ks_err < abs(modes.ks - table.ks) < modes.ks_err < 0.5 * modes.ks
