"""The longest lag and the time between lags, chosen from a pilot VACF."""

import math

import numpy as np
from scipy import fft

from .._errors import InputError
from .._model.arrays import Array
from .._trajectory.runs import Segment

_FEWEST_LAGS, _MOST_LAGS = 50, 150
_RESOLVED = 0.95  # frames are skipped only while the VACF keeps this much from one to the next
_WINDOWS = 10  # the data must be this many times as long as tmax
_PILOT_FRAMES = (600, 3000)
_PILOT_SIZE = 400_000  # particles x frames
_PILOT_PARTICLES = 500  # of a species


def choose_window(runs: list[list[Segment]]) -> tuple[int, int]:
    """The number of frames from one lag to the next, and the number of lags after t = 0."""
    longest = [max(run, key=len) for run in runs]
    shortest, pilot = min(longest, key=len), max(longest, key=len)
    if len(shortest) < 3:
        raise InputError(f"{shortest.where}: too few frames to choose tmax; simulate longer")
    total = sum(len(segment) for run in runs for segment in run)
    available = max(min(total // _WINDOWS, (len(shortest) - 1) // 2), 1)
    resolution, duration = _time_scales(pilot)
    duration = min(duration, available)
    every = 1
    if duration > _MOST_LAGS:
        every = max(min(resolution, round(duration / 100)), 1)
    lags = 10 * math.ceil(duration / every / 10 - 0.25)
    return every, min(int(np.clip(lags, _FEWEST_LAGS, _MOST_LAGS)), available // every)


def _time_scales(segment: Segment) -> tuple[int, float]:
    """In frames: the spacing that resolves the VACF of every species, and the longest duration."""
    frames = int(np.clip(_PILOT_SIZE // segment.particles.count, *_PILOT_FRAMES))
    step, resolution = 1, None
    while True:
        # From the end of the run, which is the best equilibrated.
        wanted = range(len(segment) - 1, -1, -step)[:frames][::-1]
        vacfs, noise = _pilot(segment, wanted)
        if resolution is None and (fallen := (vacfs < _RESOLVED).any(axis=0)).any():
            resolution = step * (int(np.argmax(fallen)) - 1)
        duration = max(map(_duration, vacfs, noise))
        if duration < vacfs.shape[1] or wanted.start < step:
            return len(segment) if resolution is None else resolution, step * duration
        step = min(8 * step, math.ceil(len(segment) / frames))


def _duration(vacf: Array, noise: float) -> float:
    """The lags that hold the structure of a normalised VACF, with room for the sound peak.

    The sound that a particle sends out crosses the bins in several decay times of its velocity.
    In a liquid, the lags must also hold the negative part from the cage of neighbours.
    """
    if not (decayed := vacf < 1 / np.e).any():
        return math.inf
    k = int(np.argmax(decayed))
    decay = k - (1 / np.e - vacf[k]) / (vacf[k - 1] - vacf[k])
    near = vacf[: math.ceil(30 * decay)]  # further out there is only a smooth tail, and noise
    large = np.flatnonzero(np.abs(near) > max(0.1, 4 * noise))
    negative = np.flatnonzero(near < -max(0.02, 4 * noise))
    return float(max(6.5 * decay, 3 * large.max(initial=0), 2 * negative.max(initial=0)))


def _pilot(segment: Segment, wanted: range) -> tuple[Array, Array]:
    """Normalised VACFs [species, lag] over a third of the frames, and their noise [species]."""
    species = segment.particles.species
    members = [np.flatnonzero(species.index == a) for a in range(len(species))]
    members = [rows[:: math.ceil(len(rows) / _PILOT_PARTICLES)] for rows in members]
    chunks = [[v[:, rows].astype(np.float32) for rows in members] for *_, v in segment.read(wanted)]
    lags, vacfs, noise = max(len(wanted) // 3, 2), [], []
    for parts in zip(*chunks, strict=True):
        series = np.concatenate(parts).reshape(len(wanted), -1)
        size = fft.next_fast_len(len(series) + lags, real=True)
        power = (np.abs(fft.rfft(series, size, axis=0)) ** 2).sum(axis=1, dtype=np.float64)
        sums = fft.irfft(power, size)[:lags] / (len(series) - np.arange(lags))
        vacf = sums / sums[0] if sums[0] else np.eye(lags)[0]  # particles at rest are refused later
        vacfs.append(vacf)
        noise.append(np.sqrt(2 * (vacf**2).sum() / series.size))
    return np.array(vacfs), np.array(noise)
