"""The fit of one generation. Each plot also takes a posterior from `bayeda.fit`."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayeda.analysis import compat
from bayeda.analysis.entries import readable, uncertain
from bayeda.analysis.plots import is_probability, layout, logarithmic, panels, spans_decades
from bayeda.analysis.reading import NotRecorded, Snapshot, read
from bayeda.analysis.style import COLORS, literal, style

Names = str | Sequence[str] | None
_REPLICAS = 30
_LABEL_WIDTH = 38  # characters that fit under one of three panels


def _title(figure: Figure, snapshot: Snapshot, text: str) -> Figure:
    figure.suptitle(
        f"Generation {snapshot.generation}: {text}" if snapshot.record.result else text.capitalize()
    )
    for axes in figure.axes:  # ArviZ sizes its text for larger figures
        axes.tick_params(labelsize=8)
        for label in (axes.title, axes.xaxis.label, axes.yaxis.label):
            label.set_fontsize(9)
            label.set_text(textwrap.fill(label.get_text(), _LABEL_WIDTH, break_long_words=False))
    return figure


def _key(figure: Figure, **colors: Any) -> None:
    handles = [Line2D([], [], color=color, label=name.replace("_", " ")) for name, color in colors.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _chains(snapshot: Snapshot, names: Names, variables: Any, most: int) -> dict[str, np.ndarray]:
    chains = {}
    for entry, values in uncertain(snapshot, names, variables, most).items():
        label, origin, unit = readable(entry.label, values)
        chains[literal(label)] = (values - origin) / unit
    return chains


@style()
def trace(result: Any, generation: int | None = None, names: Names = None, variables: Any = None) -> Figure:
    """Draw ArviZ's trace plot, with divergences marked. Chains that mixed overlap and look like noise.

    Parameters
    ----------
    result
        A `Result`, a run file, or a posterior from `bayeda.fit`.
    generation
        A recorded generation; by default the last. Negative numbers count back among those recorded.
    names, variables
        Parameters or single entries, and the variables whose entries to draw; by default four entries in all.
    """
    snapshot = read(result).at(generation)
    chains = _chains(snapshot, names, variables, 4)
    diverging = snapshot.group("sample_stats").get("diverging")
    marks = None if diverging is None else diverging.values == 1
    figure = compat.plot_trace(chains, marks, (9.0, 0.5 + 1.5 * len(chains)))
    return _title(
        figure, snapshot, "Markov chains" if snapshot.record.markov else "independent posterior draws"
    )


@style()
def rank(result: Any, generation: int | None = None, names: Names = None, variables: Any = None) -> Figure:
    """Draw ArviZ's rank plot of Markov chains. Each chain's ranks among all draws should be uniform.

    A single chain is drawn as its two halves. The arguments are those of `trace`.
    """
    snapshot = read(result).at(generation)
    if not snapshot.record.markov:
        raise NotRecorded(
            "A rank plot compares Markov chains, and this inference has none: use 'nuts' or 'hmc'."
        )
    chains = {entry.label: values for entry, values in uncertain(snapshot, names, variables, 4).items()}
    chains = {
        literal(label): values if len(values) > 1 else values[0, : values.size // 2 * 2].reshape(2, -1)
        for label, values in chains.items()
    }
    return _title(compat.plot_rank(chains, *layout(len(chains))), snapshot, "ranks by chain")


@style()
def elbo(result: Any, generation: int | None = None, *, ax: Axes | None = None) -> Figure:
    """Plot the ELBO at each step of one generation's fit. `result` and `generation` are as for `trace`."""
    snapshot = read(result).at(generation)
    if (values := snapshot.group("sample_stats").get("elbo_trace")) is None:
        raise NotRecorded("This run's inference maximises no ELBO.")
    figure, (axes,) = panels(1, ax)
    axes.plot(np.arange(1, values.size + 1), values.values, marker="." if values.size < 60 else "")
    axes.locator_params(axis="x", integer=True)
    title = f"Generation {snapshot.generation}" if snapshot.record.result else ""
    axes.set(xlabel="step", ylabel="ELBO", title=title)
    return figure


@style()
def predictive(result: Any, generation: int | None = None, variables: Any = None) -> Figure:
    """Draw ArviZ's predictive check: the selected points' ECDF among those of equally many candidates.

    The sets of candidates are resampled from the recorded draws, and weighted points are repeated in
    proportion. `result` and `generation` are as for `trace`; `variables` are by default the first six.
    """
    record = read(result)
    snapshot = record.at(generation)
    columns, size = record.columns(variables, 6), max(len(snapshot.selected), 2)
    if len(snapshot.candidates) < 2:
        raise NotRecorded("Too few draws of the predictive were recorded.")
    shares = snapshot.weights.cumsum() / snapshot.weights.sum()
    points = snapshot.selected[np.searchsorted(shares, (np.arange(size) + 0.5) / size)]
    sets = snapshot.candidates[
        np.random.default_rng(0).integers(len(snapshot.candidates), size=(_REPLICAS, size))
    ]
    observed, replicas = {}, []
    for column in columns:
        seen, drawn = points[:, column], sets[..., column]
        if record.space.levels[column]:
            seen, drawn = np.rint(seen), np.rint(drawn)
        low, high = np.quantile(drawn, [0.02, 0.98])  # heavy tails would leave the points a vertical line
        low, high = min(low, seen.min()), max(high, seen.max())
        drawn = drawn.clip(low - (high - low) / 2, high + (high - low) / 2)
        label, origin, unit = readable(record.axis_labels[column], np.append(drawn, seen))
        observed[literal(label)] = (seen - origin) / unit
        replicas.append((drawn - origin) / unit)
    figure = compat.plot_predictive(observed, replicas, *layout(len(columns)))
    for axes, column, seen, drawn in zip(figure.axes, columns, observed.values(), replicas, strict=False):
        if record.space.levels[column]:
            axes.set_xlim(min(seen.min(), drawn.min()) - 0.5, max(seen.max(), drawn.max()) + 0.5)
            axes.locator_params("x", integer=True, min_n_ticks=1)
        if not np.ptp(seen):  # ArviZ 1.x draws nothing then
            axes.axvline(seen[0], color="black")
    _key(figure, selected_points="black", sets_of_candidates=COLORS[0])
    return _title(figure, snapshot, "cumulative shares of selected points and of the predictive")


@style()
def prior_posterior(
    result: Any, generation: int | None = None, names: Names = None, variables: Any = None
) -> Figure:
    """Plot the prior against the posterior, as distribution functions: legible at any ratio of widths.

    A prior that cannot be sampled, such as a flat one, is left out with a note. The arguments are those of
    `trace`.
    """
    record = read(result)
    snapshot = record.at(generation)
    chosen = uncertain(snapshot, names, variables, 6)
    figure, grid = panels(len(chosen))
    for axes, (entry, posterior) in zip(grid, chosen.items(), strict=True):
        curves = [posterior] if (prior := entry.draws(snapshot, "prior")) is None else [posterior, prior]
        limits = np.quantile(np.array([np.quantile(curve, [0.02, 0.98]) for curve in curves]), [0, 1])
        log = spans_decades(limits) and not is_probability(limits, limits[1])
        label, origin, unit = (entry.label, 0.0, 1.0) if log else readable(entry.label, limits)
        for at, curve in enumerate(curves):
            axes.ecdf((curve.ravel() - origin) / unit, color=COLORS[at], linestyle=("-", "--")[at])
        if log:
            logarithmic(axes, "x")
        if limits[0] < limits[1]:
            margin = 0.08 * np.array([-1, 1])
            ends = limits * (limits[1] / limits[0]) ** margin if log else limits + np.ptp(limits) * margin
            axes.set_xlim(*(ends - origin) / unit)
        axes.set(xlabel=literal(label), ylim=(-0.02, 1.02))
    grid[0].set_ylabel("cumulative probability")
    if not snapshot.group("prior"):
        figure.supxlabel(
            literal(f"No draws of the prior. {record.why_omitted('prior')}."), fontsize=9, wrap=True
        )
        return _title(figure, snapshot, "posterior")
    _key(figure, posterior=COLORS[0], prior=COLORS[1])
    return _title(figure, snapshot, "prior and posterior")
