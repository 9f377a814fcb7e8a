"""Runs that were killed, resumed or lost some frames."""

import gzip

import numpy as np
import pytest
from correlation_reference import assert_same
from trajectory_runs import DYNAMICS, correlate, dump, expected, fluid, frames_of, part, simulate

import pygld

pytestmark = pytest.mark.slow


def resume(tmp_path, *, stop, restart, options="", change=""):
    """Run to the frame `stop`, then again from `restart` to 40, appending to the same dump."""
    path, checkpoint = tmp_path / "run", f"restart {5 * restart} {tmp_path}/state\n"
    first = simulate(fluid() + checkpoint + dump(path, options=options), frames=stop + 1)
    again = f"read_restart {tmp_path}/state.{5 * restart}\n{DYNAMICS}\n{change}\n"
    second = simulate(again + dump(path, options=f"{options} append yes"), frames=41 - restart)
    return path, part(first, slice(restart)), second


def joined(*parts):
    return tuple(np.concatenate(values) for values in zip(*parts, strict=True))


@pytest.mark.parametrize("options", ["", "time yes units yes"])
@pytest.mark.parametrize("stop", [20, 26], ids=["repeated step", "rewound"])
def test_a_resumed_run_is_stitched(tmp_path, notices, stop, options):
    path, first, second = resume(tmp_path, stop=stop, restart=20, options=options)
    assert_same(correlate(path), expected(joined(first, second)))
    assert (
        f"step 100: the run was resumed and is stitched here; the later frames replace {stop - 19}"
        in notices.text
    )


def test_new_velocities_at_the_seam_are_a_break(tmp_path, notices):
    path, first, second = resume(tmp_path, stop=20, restart=20, change="velocity all create 2 99")
    assert_same(correlate(path), expected(first, second))
    assert "step 100: the resumed run starts from other velocities" in notices.text


def test_a_last_frame_cut_anywhere_is_dropped(plain, tmp_path, notices):
    *whole, last = frames_of(plain[0])
    truth = expected(part(plain[1], slice(40)))
    header = last.index("ITEM: ATOMS")
    for length in [
        3,
        12,
        16,
        30,
        header - 3,
        header + 15,
        len(last) // 2,
        last.rindex("\n", 0, -1) + 1,
        -4,
        -1,
    ]:
        (tmp_path / "cut").write_text("".join(whole) + last[:length])
        notices.clear()
        assert_same(correlate(tmp_path / "cut"), truth)
        assert "is cut off and is dropped" in notices.text


def test_a_cut_off_archive(plain, tmp_path, notices):
    (tmp_path / "cut.gz").write_bytes(gzip.compress(plain[0].read_bytes())[:-300])
    assert_same(correlate(tmp_path / "cut.gz"), expected(part(plain[1], slice(40))))
    assert "step 200 is cut off" in notices.text


@pytest.mark.parametrize("length", [9, 20, 60, 900])
def test_a_resumed_run_appends_to_a_cut_off_line(plain, tmp_path, length):
    frames = frames_of(plain[0])
    (tmp_path / "run").write_text("".join([*frames[:25], frames[25][:length], *frames[22:]]))
    assert_same(correlate(tmp_path / "run"), correlate(plain[0]))


def test_no_correlation_spans_a_gap(plain, tmp_path, notices):
    frames = frames_of(plain[0])
    (tmp_path / "run").write_text("".join(frames[:15] + frames[16:33] + frames[38:]))
    truth = expected(part(plain[1], slice(15)), part(plain[1], slice(16, 33)))
    assert_same(correlate(tmp_path / "run"), truth)
    assert "step 80: a gap after 70" in notices.text
    assert "steps 190 to 200: shorter than tmax, and left out" in notices.text


def test_missing_and_unfinished_files_of_one_frame(plain, tmp_path, notices):
    for number, text in enumerate(frames_of(plain[0])):
        if number != 15:
            (tmp_path / f"x.{5 * number}").write_text({39: text[:-9], 40: ""}.get(number, text))
    truth = expected(part(plain[1], slice(15)), part(plain[1], slice(16, 39)))
    assert_same(correlate(tmp_path / "x.*"), truth)
    assert "x.200 is empty" in notices.text
    with pytest.raises(pygld.InputError, match=r"x\.195 holds no complete frame"):
        correlate([plain[0], tmp_path / "x.195"])
