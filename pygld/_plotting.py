"""What all figures share: their layout and their marks.

matplotlib takes a second to load, so it is imported only when a figure is made.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ._model.numbers import Array
from ._model.units import unit_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MD, GLD, SECOND = "#222222", "#d55e00", "#0072b2"
MINUS = "\N{MINUS SIGN}"
MOST_SPECIES, MOST_PAIRS = 16, 6  # in one figure
_WIDTH = 10.0  # inches

Item = TypeVar("Item")


class Section(NamedTuple):
    """One figure of the report."""

    title: str
    figure: "Figure"
    caption: str


def grid(rows: int, columns: int, height: float, **sharing: str) -> tuple["Figure", np.ndarray]:
    """The margins are fixed: a layout engine would take longer than all the drawing."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(_WIDTH, height))
    margins = {"left": 0.08, "right": 0.98, "bottom": 0.55 / height, "top": 1 - 0.3 / height}
    gaps = {
        "wspace": 0.12 if "sharey" in sharing else 0.3 if columns < 4 else 0.38,
        "hspace": 0.14 if "sharex" in sharing else 0.5,
    }
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | gaps, **sharing)  # type: ignore[call-overload]
    for ax in axes.flat:
        ax.tick_params(labelsize=8)
        ax.locator_params(nbins=4)
        ax.ticklabel_format(scilimits=(-3, 4))
        for axis in (ax.xaxis, ax.yaxis):
            axis.get_offset_text().set_fontsize(8)
    return figure, axes


def panels(
    items: Sequence[Item],
    titles: Sequence[str],
    draws: Sequence[Callable[["Axes", Item], None]],
    overview: Callable[["Axes", Item], None] | None = None,
) -> "Figure":
    """A row of `draws` for each of a few items. Many get a panel each: `overview` or the first."""
    if len(items) > 3:
        return side_by_side(items, titles, overview or draws[0])
    return _filled(*grid(len(items), len(draws), 0.7 + 2.5 * len(items)), items, titles, draws)


def side_by_side(
    items: Sequence[Item], titles: Sequence[str], draw: Callable[["Axes", Item], None]
) -> "Figure":
    """A panel for each item, and up to four in a row."""
    rows = -(-len(items) // 4)
    return _filled(*grid(rows, min(max(len(items), 2), 4), 0.5 + 2.2 * rows), items, titles, [draw])


def _filled(
    figure: "Figure",
    axes: np.ndarray,
    items: Sequence[Item],
    titles: Sequence[str],
    draws: Sequence[Callable[["Axes", Item], None]],
) -> "Figure":
    free = iter(axes.flat)
    for item, title in zip(items, titles, strict=True):
        for draw, ax in zip(draws, free, strict=False):
            draw(ax, item)
            ax.set_title(title, fontsize=10, parse_math=False)
    for ax in free:
        ax.remove()
    legend(axes.flat[0])
    return figure


def legend(ax: "Axes", **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(frameon=False, fontsize=8, **options).get_texts():
            text.set_parse_math(False)


def zero_line(ax: "Axes") -> None:
    ax.axhline(0, color="0.8", linewidth=0.6)


def band(ax: "Axes", x: Array, y: Array, error: Array, colour: object, label: str = "") -> None:
    ax.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
    ax.plot(x, y, color=colour, linewidth=1.4, label=label)


def points(
    ax: "Axes", x: Array, y: Array, error: Array | None, most: int = 26, **style: Any
) -> None:
    """Up to `most` of the MD's values, evenly spread over the axis as it is scaled."""
    position = ax.xaxis.get_transform().transform(x)
    some = np.searchsorted(position, np.linspace(position[0], position[-1], most))
    some = np.unique(some.clip(max=x.size - 1))
    bars = None if error is None else error[some]
    style = {"fmt": "o", "color": MD, "label": "MD"} | style
    ax.errorbar(x[some], y[some], bars, markersize=2.5, linewidth=0.7, **style)


def time_axis(ax: "Axes", units: str, t: Array, decaying: Array | None = None) -> None:
    """Linear, or logarithmic after the first decay if that takes a small part of the range."""
    if decaying is not None:
        half_time = t[np.argmax(decaying < decaying[0] / 2)]
        if 0 < half_time < t[-1] / 40:
            ax.set_xscale("asinh", linear_width=2 * half_time)
            decades = np.arange(np.ceil(np.log10(half_time)), np.log10(t[-1]) + 1e-9)
            ax.set_xticks([0, *10**decades])
            ax.set_xticks([], minor=True)
            ax.xaxis.set_major_formatter("{x:g}")
            ax.set_xlim(0, t[-1])
    ax.set_xlabel(time_label(units))


def label(name: str, units: str, **powers: int) -> str:
    """That of an axis whose unit has these `powers` of mass, length and time."""
    symbol = unit_system(units).symbol(**powers)
    return f"{name} / ({symbol})" if "/" in symbol else f"{name} / {symbol}"


def time_label(units: str) -> str:
    return label("t", units, time=1)


def distance_label(units: str) -> str:
    return label("r", units, length=1)


def kernel_label(name: str, units: str) -> str:
    return label(name, units, mass=1, time=-2)


def distance_title(r: float, units: str) -> str:
    return f"r = {r:.3g} {unit_system(units).symbol(length=1)}"


def axes_or_new(ax: "Axes | None") -> "Axes":
    """A new figure is pyplot's, so that a notebook or `show` displays it."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.5, 3.6), layout="constrained")[1]


def self_kernel(ax: "Axes", units: str, t: Array, ks: Array, error: Array, **style: Any) -> None:
    time_axis(ax, units, t, ks)
    zero_line(ax)
    band(ax, t, ks, error, **{"colour": GLD} | style)
    ax.set_ylabel(kernel_label("Ks(t)", units))


def pair_potential(
    ax: "Axes", units: str, r: Array, energy: Array, top: float, **style: Any
) -> None:
    """The axis of the energy ends at `top`, or higher if other curves need it."""
    low, high = ax.get_ylim() if ax.lines else (0, 0)
    zero_line(ax)
    style.setdefault("color", GLD)
    ax.plot(r, energy, **style)
    ax.set(xlabel=distance_label(units), xlim=(0, max(ax.dataLim.x1, r[-1])))
    ax.set_ylim(min(low, min(energy.min(), 0) - top / 12), max(high, top))


def style_of(index: int, names: Sequence[Sequence[str]]) -> tuple[str, str]:
    """The colour and the label of one of several species, or pairs, that share their axes."""
    return (GLD, "") if len(names) == 1 else (f"C{index % 10}", panel_title(names[index]))


def spread(candidates: np.ndarray, count: int) -> np.ndarray:
    """A few of them, with more at short distances."""
    places = np.round(np.linspace(0, 1, count) ** 1.4 * (candidates.size - 1)).astype(int)
    return candidates[np.unique(places)]


def panel_title(species: Sequence[str]) -> str:
    """The user's names, short enough for a panel."""
    names = (name.encode(errors="replace").decode() for name in species)
    names = (f"type {name}" if name.isdecimal() else name for name in names)
    return " \N{EN DASH} ".join(name if len(name) <= 12 else name[:11] + "…" for name in names)
