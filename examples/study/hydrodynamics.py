"""The paper's comparison with hydrodynamic theory, for both memory models and the demo's MD.

The theory has the solvent's measured properties. Its one free number, the radius, is set by the
integral of the MD's VACF, so all pair curves are predictions.
"""

import argparse
from pathlib import Path

import numpy as np
from command import new_parser, on_root, output_folder, report, run
from fitting import fit_options, reference_model
from plots import BLUE, GREEN, ORANGE, at_distance, legend, new_figure, unit
from scipy.linalg import expm
from suspension import hydrodynamic_radius, theory

import pygld

DISTANCES = (7.2, 9.0)
COLOURS = {"theory": GREEN, "table": ORANGE, "auxiliary": BLUE}
Curve = tuple[np.ndarray, np.ndarray]  # times and values


def at(distance: float, r: np.ndarray, table: np.ndarray) -> np.ndarray:
    """A table [r, ...] between its rows."""
    return np.apply_along_axis(lambda column: np.interp(distance, r, column), 0, table)


def cross(data: pygld.Correlations, distance: float, name: str = "cross_par") -> Curve:
    return data.t, at(distance, data.r, getattr(data, name)) / data.vacf[0]


def pair_kernels(
    memory: pygld.Kernel | pygld.AuxiliaryModel, distance: float, t: np.ndarray
) -> tuple[Curve, Curve]:
    """Kp and dKs along the line between two colloids."""
    if isinstance(memory, pygld.Kernel):
        return tuple((memory.t, at(distance, memory.r, k)) for k in (memory.kp_par, memory.dks_par))
    # Two colloids alone have G = [[g + d, c], [c, g + d]], and K(t) = G exp(-A t) G^T.
    g, pair = memory.self_coupling[1], memory.pair_coupling.get((1, 1))
    if pair is None:
        return (t, 0 * t), (t, 0 * t)
    c, own = at(distance, pair.r, pair.c_par), g + at(distance, pair.r, pair.d_par)
    decay = expm(-t[:, None, None] * memory.drift)
    kp = own @ decay @ c + c @ decay @ own
    return (t, kp), (t, own @ decay @ own + c @ decay @ c - g @ decay @ g)


def draw(md: pygld.Correlations, sources: dict[str, tuple], path: Path) -> None:
    """The paper's Fig. 4, beside the correlations that the kernels come from."""
    figure, panels = new_figure(2, 3)
    kernel_unit = unit(md, "K")
    labels = (
        r"$C^\mathrm{c}_\parallel$ / C(0)",
        rf"$K^\mathrm{{p}}_\parallel$ ({kernel_unit})",
        rf"$\Delta K^\mathrm{{s}}_\parallel$ ({kernel_unit})",
    )
    for line, distance in zip(panels, DISTANCES, strict=True):
        mean, error = (cross(md, distance, name)[1] for name in ("cross_par", "cross_par_err"))
        line[0].fill_between(md.t, mean - error, mean + error, color="0.8", label="MD")
        for name, (memory, correlations) in sources.items():
            curves = (cross(correlations, distance), *pair_kernels(memory, distance, md.t))
            for axes, curve in zip(line, curves, strict=True):
                axes.plot(*curve, color=COLOURS[name], label=name)
        for axes, label in zip(line, labels, strict=True):
            axes.axhline(0, color="0.85", linewidth=0.8, zorder=0)
            axes.set(xlabel=f"t ({unit(md, 't')})", ylabel=label)
            axes.set_title(at_distance(md, distance), fontsize="medium")
    legend(panels[0, 0], ncols=2)
    figure.savefig(path)


def summary(md: pygld.Correlations, data: pygld.Correlations) -> dict[str, float]:
    """The sound peaks, and the rms differences from the MD over C(0). Bins count by their pairs."""
    row = {}
    for distance in DISTANCES:
        t, curve = cross(data, distance)
        row |= {f"peak_at_{distance:g}": curve.max(), f"time_at_{distance:g}": t[curve.argmax()]}
    every = round(data.dt / md.dt)
    for name in ("vacf", "cross_par", "cross_perp"):
        squares = np.mean((getattr(data, name) - getattr(md, name)[..., ::every]) ** 2, axis=-1)
        weights = None if name == "vacf" else md.counts
        row[f"{name}_rms"] = np.sqrt(np.average(squares, weights=weights)) / md.vacf[0]
    return row


def main(args: argparse.Namespace) -> int:
    folder = output_folder(args, "hydrodynamics")
    table = reference_model(args)
    md = table.target
    auxiliary = pygld.demo(folder / "auxiliary", memory="auxiliary", **fit_options(args))
    radius = hydrodynamic_radius(md)
    sources = {
        "theory": theory(md, radius),
        "table": (table.kernel, table.final.correlations),
        "auxiliary": (auxiliary.kernel, auxiliary.final.correlations),
    }
    on_root(lambda: draw(md, sources, folder / "hydrodynamics.png"))
    measured = {"MD": md} | {name: data for name, (_, data) in sources.items()}
    rows = [{"source": name, **summary(md, data)} for name, data in measured.items()]
    report(folder, rows, radius=radius)
    return 0


if __name__ == "__main__":
    run(new_parser(__doc__), main)
