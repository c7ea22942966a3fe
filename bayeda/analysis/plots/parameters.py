"""The model's parameters over a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeda._checks import number
from bayeda.analysis.entries import Entry, choose
from bayeda.analysis.plots import (
    broken_at_restarts,
    by_generation,
    is_probability,
    legend_below,
    logarithmic,
    panels,
    spans_decades,
)
from bayeda.analysis.reading import NotRecorded, Record, read
from bayeda.analysis.style import BAND_ALPHA, line, literal, style

_MOST_PANELS = 6
_MOST_DRAWS = 8000  # in one scatter plot


def _quantiles(record: Record, entry: Entry, prob: float) -> np.ndarray:
    levels = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
    found = (entry.draws(snapshot) for snapshot in record.snapshots)
    return np.array([np.full(3, np.nan) if draws is None else np.quantile(draws, levels) for draws in found])


@style()
def parameters(
    result: Any, names: str | Sequence[str] | None = None, variables: Any = None, *, prob: float = 0.9
) -> Figure:
    """Plot each parameter's posterior median over the generations, in its credible band.

    Parameters
    ----------
    result
        A `Result` or a run file.
    names
        Parameters such as "mean", or single entries such as "mean[x0]"; by default the first six parameters.
    variables
        Names or positions of the variables whose entries to draw; by default the first four. Of a covariance
        the diagonal is drawn, and of a graph or a correlation matrix the largest other entries.
    prob
        The probability in the band, which has equal tails.
    """
    record, prob = read(result), number("prob", prob, 0, 1, above=True)
    record.run()
    families = choose(record, names, record.columns(variables, 4), 4)[: None if names else _MOST_PANELS]
    figure, grid = panels(len(families), widest=2)
    figure.set_figheight(1.2 * figure.get_figheight())  # for the legends
    uncertain = False
    for axes, entries in zip(grid, families, strict=True):
        bands = np.stack([_quantiles(record, entry, prob) for entry in entries], axis=1)
        generations, bands = broken_at_restarts(record, bands)
        uncertain |= bool((bands[..., 2] > bands[..., 0]).any())
        for at, entry in enumerate(entries):
            low, median, high = bands[:, at].T
            axes.plot(generations, median, label=literal(entry.label), marker=".", **line(at))
            axes.fill_between(generations, low, high, color=line(at)["color"], alpha=BAND_ALPHA, linewidth=0)
        if spans_decades(bands) and not is_probability(bands, bands[-1]):
            logarithmic(axes)
        axes.set_title(literal(entries[0].name))
        by_generation(axes, record)
        legend_below(axes, [literal(entry.label.partition("[")[2][:-1] or entry.label) for entry in entries])
    figure.suptitle(f"Posterior medians with {prob:.0%} credible bands" if uncertain else "Point estimates")
    return figure


def _pair(record: Record, x: str | None, y: str | None, column: int) -> tuple[Entry, Entry]:
    """Return the entries asked for; by default a location and a positive parameter of one variable."""
    families = choose(record, None, [column], 2)
    last = record.at(None)
    entries = [family[0] for family in families] + [entry for family in families for entry in family[1:]]
    name = record.space.names[column]

    def distance(entry: Entry) -> float:
        """How unlike the variable's own centre the entry is over the run."""
        pairs = [(entry.draws(s), s.selected[:, column]) for s in record.snapshots]
        return float(np.median([np.inf if d is None else abs(np.median(d) - p.mean()) for d, p in pairs]))

    entries = [entry for entry in entries if entry.draws(last) is not None]
    entries.sort(key=lambda entry: name not in entry.label)  # its own entries before shared ones
    first = choose(record, x, [column], 1)[0][0] if x else min(entries, key=distance, default=None)
    others = [entry for entry in entries if entry != first]
    positive = [entry for entry in others if np.all(entry.draws(last) > 0)]  # type: ignore[operator]
    second = choose(record, y, [column], 1)[0][0] if y else next(iter(positive or others), None)
    if first is None or second is None:
        raise NotRecorded(f"The model has fewer than two parameters for {name}; name them as x and y.")
    return first, second


@style()
def draws(
    result: Any,
    x: str | None = None,
    y: str | None = None,
    *,
    variable: str | int = 0,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot posterior draws of two parameters for all generations, as in Gallagher's (2007) Figure 4.

    Parameters
    ----------
    result
        A `Result` or a run file.
    x, y
        Parameters such as "mean", or entries such as "mean[x0]". By default a location and a scale.
    variable
        The variable whose entries are drawn.
    log
        Whether the vertical axis is logarithmic; by default, if the draws span several decades.
    ax
        Axes to draw on.
    """
    record = read(result)
    pair = _pair(record, x, y, record.columns([variable], 1)[0])
    clouds, most = [], max(20, _MOST_DRAWS // len(record.snapshots))
    for snapshot in record.snapshots:
        first, second = (entry.draws(snapshot) for entry in pair)
        if first is not None and second is not None:
            cloud = np.column_stack([first.ravel(), second.ravel(), np.full(first.size, snapshot.generation)])
            clouds.append(cloud[:: -(-len(cloud) // most)])
    if not clouds:
        raise NotRecorded(f"No generation has both {pair[0].label} and {pair[1].label}.")
    across, up, generation = np.concatenate(clouds).T
    figure, (axes,) = panels(1, ax)
    dots = axes.scatter(across, up, c=generation, s=7, linewidths=0, alpha=0.7, rasterized=True)
    if spans_decades(up) if log is None else log:
        logarithmic(axes)
    low, high = np.quantile(across, [0.001, 0.999])
    if np.ptp(across) > 3 * (high - low) > 0:  # a few wild draws of an early posterior would squeeze the rest
        axes.set_xlim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel=literal(pair[0].label), ylabel=literal(pair[1].label))
    bar = figure.colorbar(dots, ax=axes, label="generation", ticks=ticker.MaxNLocator(6, integer=True))
    bar.solids.set_alpha(1)  # type: ignore[union-attr]
    return figure
