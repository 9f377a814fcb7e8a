"""Files in released formats. They are never written again: each later release must open them."""

from pathlib import Path

import numpy as np
from gld_reference import integrate
from gld_runs import atoms, fix

import pygld

STORED = Path(__file__).with_name("stored")


def test_format_1_restart_continues_with_its_history(lmp):
    """Step 10 of a run at T = 0 with `window 4` and mass 8, from the x and v in start.txt."""
    kernel = pygld.read_kernel(STORED / "format1.gld")
    x, v = np.hsplit(np.loadtxt(STORED / "start.txt"), 2)
    lmp.command(f"read_restart {STORED}/format1.restart")
    lmp.commands_string(fix(STORED, "window 4", 0, name="format1") + "run 10")
    assert np.abs(atoms(lmp, "v") - integrate(kernel, x, v, 8, 20, 6.5 * np.eye(3))[1]).max() < 1e-5
