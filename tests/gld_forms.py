"""What a test needs to run for all baths: the table, and auxiliary variables of both kinds."""

import gld_auxiliary
import gld_reference
import pytest
from gld_runs import DT

import pygld

# The self kernels start near 40, and all reach to r = 3.
MODELS = {
    "table": gld_reference.sample_kernel(13),
    "auxiliary": gld_auxiliary.sample_model(noise_rank=3),
    "conserving": gld_auxiliary.conserving_model(noise_rank=3),
}
all_forms = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def with_options(*table_options, models=MODELS):
    """All forms as `model` and `options`, and the table form again with each of these."""
    cases = {name: (model, "") for name, model in models.items()}
    cases |= {options: (MODELS["table"], options) for options in table_options}
    return pytest.mark.parametrize(("model", "options"), cases.values(), ids=cases)


def tight(model):
    """The options under which two runs agree to 1e-9."""
    return "precision double" + " tol 1e-11" * isinstance(model, pygld.Kernel)


def cold_velocities(model, x, v, mass, steps, cell):
    """The velocities after some steps at T = 0, from the dense integrators."""
    if isinstance(model, pygld.Kernel):
        return gld_reference.integrate(model, x, v, mass, steps, cell)[1]
    return gld_auxiliary.integrate(model, x, v, mass, [DT] * steps, cell)[1]


def in_units(model, units, mass, time, length):
    """The same model where its lj units have these sizes."""
    if not isinstance(model, pygld.Kernel):
        return gld_auxiliary.in_units(model, units, mass, time, length)
    names = ("ks", *gld_reference.PAIR_TABLES)
    tables = {name: getattr(model, name) * mass / time**2 for name in names}
    return pygld.Kernel(units=units, dt=model.dt * time, r=model.r * length, **tables)
