"""The names and flags of each release, and the table's results, as released.py recorded them."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import released
from gld_runs import contents

import pygld

STORED = Path(__file__).with_name("stored")
RELEASE = STORED / "release-0.1.0"
INTERFACES = {
    name: json.loads((STORED / f"release-{name}" / "interface.json").read_text())
    for name in ("0.1.0", "b585733")
}

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")


def broken_calls(before, now):
    """The parameters through which a call that was valid `before` fails or changes its meaning."""
    before, now = ([entry.split(" ", 2) for entry in entries] for entries in (before, now))
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    broken = []
    for place, (name, kind, default) in enumerate(before):
        new_place, new_kind, new_default = current.pop(name, (None, "", "missing"))
        same_place = kind == "KEYWORD_ONLY" or (new_place, new_kind) == (place, kind)
        any_default = default == "required" or (default == "optional" and new_default != "required")
        if not (new_kind and same_place and (any_default or new_default == default)):
            broken.append(name)
    return broken + [name for name, (*_, default) in current.items() if default == "required"]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=5, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_a_broken_signature_is_told_from_an_extended_one(now, broken):
    before = released.parameters(lambda a, b=1, *, c=2: 0)
    assert broken_calls(before, released.parameters(now)) == broken


@pytest.mark.parametrize("release", INTERFACES)
def test_python_names_fields_and_signatures(release):
    now = released.python_names()
    assert not INTERFACES[release]["python"].keys() - now.keys()
    broken = {
        name: broken_calls(before, now[name])
        for name, before in INTERFACES[release]["python"].items()
        if before is not None
    }
    assert not {name: parameters for name, parameters in broken.items() if parameters}


def test_fit_accepts_its_keywords(tmp_path):
    keywords = json.loads((STORED / "release-b585733" / "fit_keywords.json").read_text())
    assert [
        name for name in keywords if not released.fit_accepts(name, keywords[name], tmp_path)
    ] == []
    assert not released.fit_accepts("no_such_keyword", None, tmp_path)


@pytest.mark.parametrize(
    ("release", "command"),
    [(release, name) for release in INTERFACES for name in INTERFACES[release]["commands"]],
)
def test_command_keeps_its_flags_and_defaults(release, command):
    now = released.commands()[command]
    for flag, before in INTERFACES[release]["commands"][command].items():
        after = now.pop(flag)
        assert after["nargs"] == before["nargs"], flag
        assert before["required"] or not after["required"], flag
        assert before["required"] or after["default"] == before["default"], flag
        assert not after["choices"] or set(before["choices"]) <= set(after["choices"]), flag
    assert not [flag for flag, added in now.items() if added["required"]]


@pytest.mark.parametrize("keywords", released.FIX_KEYWORDS)
def test_table_run_follows_the_released_trajectory(keywords, tmp_path):
    """Single precision rounds at 6e-8 a sum, and differently on each instruction set."""
    expected = np.load(RELEASE / "table_runs.npy")[released.FIX_KEYWORDS.index(keywords)]
    round_off = 1e-11 if "double" in keywords else 1e-5
    assert np.abs(released.table_run(tmp_path, keywords) - expected).max() < round_off


def assert_outcome(model, name):
    """To 1e-4 of each array's size: round-off in single precision, grown over a few runs."""
    with np.load(RELEASE / name) as expected:
        for key, value in released.outcome(model).items():
            size = np.abs(expected[key].astype(float)).max()
            np.testing.assert_allclose(value, expected[key], rtol=0, atol=1e-4 * size, err_msg=key)


@pytest.fixture
def interrupted(tmp_path):
    """A fit that the release left after the first of its two iterations."""
    return shutil.copytree(RELEASE / "interrupted-run", tmp_path / "run")


@pytest.mark.slow
def test_interrupted_folder_resumes_to_the_released_result(interrupted):
    new = []
    model = pygld.reconstruct(output=interrupted, callback=new.append, **released.fit_options())
    assert [iteration.index for iteration in new] == [1]
    assert_outcome(model, "resumed.npz")
    assert contents(RELEASE / "interrupted-run").items() <= contents(interrupted).items()


def in_other_units(options):
    target, start = (replace(options[name], units="si") for name in ("target", "start"))
    return {"target": target, "start": start, "potential": None}


def with_other_number(name, field):
    def change(options):
        values = getattr(options[name], field).copy()
        values.flat[-2] += 1e-9
        return {name: replace(options[name], **{field: values})}

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (in_other_units, "units was lj and is now si"),
        (with_other_number("target", "vacf"), "target differs"),
        (with_other_number("target", "cross_perp_err"), "target differs"),
        (with_other_number("start", "kp_par"), "start differs"),
        (lambda options: {"seed": 2}, "seed was 1 and is now 2"),
        (lambda options: {"parts": "parallel"}, "parts was both and is now parallel"),
    ],
)
def test_interrupted_folder_notices_a_change(interrupted, change, message):
    options = released.fit_options()
    with pytest.raises(pygld.InputError, match=message):
        pygld.reconstruct(output=interrupted, **options | change(options))
    assert contents(interrupted) == contents(RELEASE / "interrupted-run")


@pytest.mark.validation
def test_demo_gives_the_released_model(tmp_path):
    """Its runs are chaotic, so they need the round-off of the record, which is that of AVX2."""
    env = dict(os.environ)
    if "avx512f" in Path("/proc/cpuinfo").read_text():
        env |= {"PYGLD_SIMD": "avx2", "OPENBLAS_CORETYPE": "Haswell"}
        env["NPY_DISABLE_CPU_FEATURES"] = "AVX512_ICL AVX512_SPR X86_V4"
    code = f"import pygld; pygld.demo({str(tmp_path)!r}, report=False)"
    subprocess.run([sys.executable, "-c", code], env=env, check=True)
    assert_outcome(pygld.demo(tmp_path, report=False), "demo.npz")
