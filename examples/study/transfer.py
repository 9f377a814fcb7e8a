"""Models at other densities: their errors against MD, and where the table loses positivity."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from command import log, new_parser, on_root, output_folder, positive, report, run
from fitting import add_model_flag, fit_options, model_folder
from plots import BLUE, COLOURS, GREY, draw_curve, draw_target, legend, new_figure, two_bins, unit

import pygld

# MD at three times the demo's density: made as the demo's was, and with its solvent's pressure.
CROWDED = [Path(__file__).with_name(f"crowded{end}.npz") for end in ("", "_same_pressure")]
WINDOW = 20, 40  # the times between which the slope of the MSD gives D


def simulate_at(
    model: Path, target: pygld.Correlations, density: float, args: argparse.Namespace
) -> tuple[pygld.Correlations, bool]:
    """The correlations, and whether the memory matrix stayed positive throughout the run."""
    log.info(f"GLD at density {density:.3g}")
    # A dilute run has few pairs, and its steps are cheap.
    steps = round(args.steps * np.clip(target.density / density, 1, 8))
    options = {"density": density, "steps": steps, "particles": args.particles, "seed": args.seed}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pygld.PygldWarning)
        result = pygld.simulate(model, target, potential=model, **options)
    return result, on_root(lambda: not any("not positive" in str(w.message) for w in caught))


def draw(
    target: pygld.Correlations,
    runs: list[pygld.Correlations],
    checks: list[pygld.Positivity],
    path: Path,
) -> None:
    """The paper's Fig. 5, and the margin of positivity."""
    figure, ((vacf, margin), (auto, cross)) = new_figure(2, 2)
    near = two_bins(target)[0]
    for axes, name, row in (
        (vacf, "vacf", ...),
        (auto, "auto_par", near),
        (cross, "cross_par", near),
    ):
        draw_target(axes, target, name, row, label=f"MD, {target.density:.2g}")
        for index, result in enumerate(runs):
            colour, label = COLOURS[index % len(COLOURS)], f"GLD, {result.density:.2g}"
            draw_curve(axes, result, name, row, color=colour, linewidth=1, label=label)
    legend(vacf, title="density", title_fontsize="small")
    margin.semilogx([c.density for c in checks], [c.lowest for c in checks], "o-", color=BLUE)
    margin.axhline(0, color=GREY, linewidth=0.8)
    margin.axvline(target.density, color=GREY, linewidth=0.8, linestyle=":", label="fitted here")
    margin.set(xlabel=f"density (1/{unit(target, 'r')}³)", ylabel="lowest eigenvalue / self part")
    legend(margin)
    figure.savefig(path)


def errors_when_crowded(
    models: dict[str, Path], args: argparse.Namespace, path: Path
) -> list[dict[str, object]]:
    """Each model against each MD, by `verify`."""
    figure, axes = new_figure(2, len(CROWDED))
    rows: list[dict[str, object]] = []
    for (vacf, slope), file in zip(np.transpose(axes), CROWDED, strict=True):
        md = pygld.read_correlations(file)
        draw_target(vacf, md, "vacf", ..., label="MD")
        stops = np.geomspace(1, WINDOW[1], 12)
        values, errors = np.transpose([md.transport.diffusion(t / 2, t) for t in stops])
        slope.fill_between(stops, values - errors, values + errors, color=GREY, alpha=0.4)
        for (name, model), colour in zip(models.items(), COLOURS, strict=False):
            size = {"steps": 1800, "particles": 96} if args.quick else {"steps": 5000}
            try:
                found = pygld.verify(model, md, seed=args.seed, **size)
            except pygld.InputError as error:  # a table may be far from positive there
                log.info(f"the {name} model does not run: {error}")
                continue
            run, by_name = found.correlations, {row.quantity: row for row in found.comparison}
            draw_curve(vacf, run, "vacf", ..., color=colour, linewidth=1, label=name)
            slope.semilogx(
                stops, [run.transport.diffusion(t / 2, t)[0] for t in stops], color=colour
            )
            ratio = run.transport.diffusion(*WINDOW)[0] / md.transport.diffusion(*WINDOW)[0]
            rows.append(
                {
                    "md": file.stem,
                    "model": name,
                    "diffusion_error": ratio - 1,
                    "verdict_diffusion_error": by_name["D"].deviation,
                    "vacf_error": by_name["VACF"].deviation,
                }
            )
        vacf.set_title(file.stem.replace("_", " "), fontsize="medium")
        slope.set(xlabel=f"t ({unit(md, 't')})", ylabel="D from the slope, t/2 to t")
    legend(axes[0][0])
    on_root(lambda: figure.savefig(path))
    return rows


def main(args: argparse.Namespace) -> int:
    folder = output_folder(args, "transfer")
    model = model_folder(args)
    target = pygld.read_correlations(model / "target.npz")
    # Particles come as close as g(r) allows, which may be below the kernel's first distance.
    closest = float(target.rdf_r[np.argmax(target.rdf > 0.1)])

    def check(density: float | None) -> pygld.Positivity:
        options = {"closest": closest, "dimension": target.dimension, "seed": args.seed}
        return on_root(lambda: pygld.check_kernel(model / "kernel.gld", density=density, **options))

    limit = check(None)
    runs, checks, rows = [], [], []
    for density in sorted(args.densities):
        result, stayed_positive = simulate_at(model, target, density, args)
        runs.append(result)
        checks.append(check(density))
        change = result.vacf / result.vacf[0] - target.vacf / target.vacf[0]
        rows.append(
            {
                "density": density,
                "vacf_rms": float(np.sqrt(np.mean(change**2))),
                "vacf_integral_ratio": float(np.trapezoid(result.vacf) / np.trapezoid(target.vacf)),
                "temperature_ratio": result.kT / target.kT,
                "lowest_eigenvalue": checks[-1].lowest,
                "run_stayed_positive": stayed_positive,
            }
        )
    if np.isfinite(limit.max_density):
        checks.append(limit)
    on_root(
        lambda: draw(target, runs, sorted(checks, key=lambda c: c.density), folder / "transfer.png")
    )
    crowded = []
    if args.model is None:
        few = {"max_iterations": 4} if args.quick else {}
        auxiliary = pygld.demo(
            args.output / "auxiliary", memory="auxiliary", **fit_options(args), **few
        )
        models = {"auxiliary": auxiliary.folder, "table": model}
        crowded = errors_when_crowded(models, args, folder / "crowded.png")
    lost_at = limit.max_density if np.isfinite(limit.max_density) else None
    report(
        folder,
        rows,
        crowded=crowded,
        closest=closest,
        searched_up_to=limit.searched_density,
        positivity_lost_at=lost_at,
    )
    return 0


if __name__ == "__main__":
    parser = new_parser(__doc__)
    add_model_flag(parser)
    add = parser.add_argument
    densities = [0.33e-4, 1e-4, 3.3e-4, 1e-3]
    add("--densities", type=positive(float), nargs="+", default=densities, help="number densities")
    add("--particles", type=positive(int), default=1000, help="in each run")
    add("--steps", type=positive(int), default=1500, help="of a run; up to 8 times more if dilute")
    run(parser, main, densities=[0.33e-4, 1e-3], steps=250, particles=150)
