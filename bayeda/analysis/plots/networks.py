"""The graph that a network model has learnt, and how its links came and went."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from bayeda._checks import integer, number
from bayeda.analysis.plots import by_generation, panels
from bayeda.analysis.reading import NotRecorded, Record, read
from bayeda.analysis.style import literal, style

_MOST_NODES = 30
_MOST_ROWS = 45  # all pairs of ten variables
_AGREEMENT = 0.9  # the share of the graphs with a link that must give it one direction, for an arrow


def _summaries(record: Record) -> xr.Dataset:
    """Return the graphs' summaries. They are small, so they may cover more generations than the draws."""
    record.recorded()
    found = record.groups.get("summaries", xr.Dataset())
    if "edge_probability" not in found:
        raise NotRecorded(
            "The record has no edge probabilities. A network model, such as rsboa's, keeps them."
        )
    return found if record.result else found.expand_dims(generation=[0])


def _at(summaries: xr.Dataset, generation: int | None) -> xr.Dataset:
    kept = summaries["generation"].values.tolist()
    wanted = -1 if generation is None else integer("generation", generation, -math.inf)
    if -len(kept) <= wanted < 0:
        return summaries.isel(generation=wanted)
    if wanted not in kept:
        raise NotRecorded(f"Generation {wanted} was not recorded. These were: {', '.join(map(str, kept))}.")
    return summaries.sel(generation=wanted)


def _columns(record: Record, variables: Any, most: int) -> list[int]:
    columns = record.columns(variables, most)
    if len(columns) < 2:
        raise NotRecorded("A plot of links needs at least two variables.")
    return columns


def _scale(figure: Figure, axes: Axes) -> ScalarMappable:
    """Add the colour bar. Its lightest colour still shows on white."""
    scale = ScalarMappable(Normalize(0, 1), ListedColormap(mpl.colormaps["Blues"](np.linspace(0.08, 1, 256))))
    figure.colorbar(scale, ax=axes, label="edge probability", aspect=30)
    return scale


@style()
def network(
    result: Any,
    generation: int | None = None,
    variables: Any = None,
    *,
    threshold: float = 0.5,
    ax: Axes | None = None,
) -> Figure:
    """Plot one generation's network, with a line for each likely link.

    A line is an arrow from parent to child if nine in ten of the generation's graphs that have the link
    agree on its direction.

    Parameters
    ----------
    result
        A `Result`, a run file, or a posterior from `bayeda.fit`.
    generation
        A recorded generation; by default the last. Negative numbers count back among those recorded.
    variables
        Names or positions of the variables to draw; by default the first 30.
    threshold
        The least probability of a link that is drawn.
    ax
        Axes to draw on.
    """
    record, threshold = read(result), number("threshold", threshold, 0, 1, above=True)
    found, columns = _at(_summaries(record), generation), _columns(record, variables, _MOST_NODES)
    probability = found["edge_probability"].values[np.ix_(columns, columns)]
    share = found["edge_frequency"].values[np.ix_(columns, columns)]
    angles = 2 * np.pi * np.arange(len(columns)) / len(columns)
    places = np.column_stack([np.sin(angles), np.cos(angles)])

    figure, (axes,) = panels(1, ax)
    scale, links = _scale(figure, axes), np.argwhere(np.triu(probability >= threshold, 1))
    for i, j in sorted(links.tolist(), key=lambda link: probability[tuple(link)]):
        parent, child = (i, j) if share[i, j] >= share[j, i] else (j, i)
        directed = share[parent, child] >= _AGREEMENT * (share[i, j] + share[j, i]) - 1e-9 > 0
        line = FancyArrowPatch(
            places[parent],
            places[child],
            arrowstyle="-|>" if directed else "-",
            color=scale.cmap(probability[i, j]),
            linewidth=0.5 + 1.2 * probability[i, j],
            mutation_scale=11,
            shrinkA=5,
            shrinkB=5,
            gid=f"{columns[parent]}{'>' if directed else '-'}{columns[child]}",
        )
        axes.add_patch(line)
    axes.scatter(places[:, 0], places[:, 1], s=45, facecolors="white", edgecolors="0.2", zorder=3)
    for column, (x, y) in zip(columns, places, strict=True):
        side = "center" if abs(x) < 0.01 else "left" if x > 0 else "right"
        name = literal(record.space.names[column])
        axes.annotate(name, (x, y), (7 * x, 11 * y), textcoords="offset points", ha=side, va="center")
    title = f"Generation {found['generation'].item()}: links" if record.result else "Links"
    title += f" of probability {threshold:g} or more"
    if len(columns) < record.space.dim:
        title += f"\namong {len(columns)} of {record.space.dim} variables"
    axes.set(title=title, xlim=(-1.5, 1.5), ylim=(-1.2, 1.2), aspect="equal")
    axes.set_axis_off()
    return figure


@style()
def edges(result: Any, variables: Any = None, *, ax: Axes | None = None) -> Figure:
    """Plot the probability of each link in each recorded generation, with the likeliest links on top.

    Parameters
    ----------
    result
        A `Result` or a run file.
    variables
        Names or positions of the variables whose links to draw; by default all. Of more than 45 links, those
        of the highest mean probability are drawn.
    ax
        Axes to draw on.
    """
    record = read(result)
    record.run()
    found, columns = _summaries(record), _columns(record, variables, record.space.dim)
    first, second = np.array(columns)[np.array(np.triu_indices(len(columns), 1))]
    table = found["edge_probability"].values[:, first, second].T  # (link, generation)
    rows = np.argsort(-table.mean(axis=1), kind="stable")[:_MOST_ROWS]
    generations = found["generation"].values
    borders = np.r_[generations[0] - 0.5, (generations[1:] + generations[:-1]) / 2, generations[-1] + 0.5]

    figure, (axes,) = panels(1, ax)
    if ax is None:
        figure.set_figheight(max(2.4, 1.0 + 0.115 * len(rows)))
    scale = _scale(figure, axes)
    axes.pcolormesh(borders, np.arange(len(rows) + 1) - 0.5, table[rows], cmap=scale.cmap, vmin=0, vmax=1)
    names = record.space.names
    labels = [literal(f"{names[first[row]]}, {names[second[row]]}") for row in rows]
    axes.set_yticks(np.arange(len(rows)), labels, fontsize=7)
    shown = "Links" if len(rows) == len(table) else f"The {len(rows)} likeliest of {len(table):,} links"
    axes.set(title=f"{shown} over the generations", ylim=(len(rows) - 0.5, -0.5))
    axes.grid(False)
    by_generation(axes, record)
    return figure
