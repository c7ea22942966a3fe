"""Draw Figures 1 to 5 of Gallagher, Wood, Keith and Sofronov (2007) from new runs.

Usage: python experiments/gallagher/figures.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import bayeda
from bayeda.analysis.style import COLORS, style

POPULATION, GENERATIONS, TRIALS = 40, 100, 100
NAMES = {"bayeda-cg": "BayEDA", "umda": "UMDA"}


def trace(name, problem, space, tau, seed):
    """Return each generation's best value so far, and a population's worth of draws of both parameters."""
    algorithm = bayeda.preset(name, population=POPULATION, tau=tau)
    optimizer = bayeda.Optimizer(space, algorithm, seed=seed, record=False)
    rng, best, means, variances = np.random.default_rng([seed, 1]), [], [], []
    for _ in range(GENERATIONS):
        points = optimizer.ask()
        values = problem(points)
        optimizer.tell(points, values)
        draws = optimizer.posterior.state.draw_parameters(POPULATION, rng)
        best.append(values.min())
        means.append(draws["mean"][:, 0])
        variances.append(draws["variance"][:, 0])
    return np.minimum.accumulate(best), np.array(means), np.array(variances)


def curves(series, title, label, scale):
    """Plot the mean over trials, and the mean plus one standard deviation, as the paper does."""
    figure = Figure()
    axes = figure.add_subplot(title=title, xlabel="generation", ylabel=label, yscale=scale)
    generations = np.arange(1, GENERATIONS + 1)
    for color, (name, trials) in zip(COLORS, series.items(), strict=False):
        mean, deviation = trials.mean(axis=0), trials.std(axis=0, ddof=1)
        axes.plot(generations, mean, color=color, label=f"{NAMES[name]}: mean")
        axes.plot(generations, mean + deviation, "--", color=color, label=f"{NAMES[name]}: mean + deviation")
    axes.legend()
    return figure


def sphere_figures():
    sphere = bayeda.problems.get("sphere", dim=1)
    best, means, variances = {}, {}, {}
    for offset, name in enumerate(NAMES):
        trials = [trace(name, sphere, sphere.space, 0.9, offset * TRIALS + trial) for trial in range(TRIALS)]
        best[name] = np.array([trial[0] for trial in trials])
        means[name] = np.array([trial[1].mean(axis=1) for trial in trials])
        variances[name] = np.array([trial[2].mean(axis=1) for trial in trials])
        final = best[name][:, -1]
        print(
            f"{name}: final best has mean {final.mean():.2g} and median {np.median(final):.2g}; "
            f"its worst run is {final.max() / final.sum():.0%} of the sum; "
            f"the median final variance is {np.median(variances[name][:, -1]):.2g}"
        )
    test = stats.mannwhitneyu(*(values[:, -1] for values in best.values()))
    print(f"rank test on the final best: p = {test.pvalue:.2g}")
    yield curves(best, "Figure 1: best so far, 1-variable Sphere", "value", "log")
    yield curves(means, "Figure 2: the model's mean", "μ", "linear")
    yield curves(variances, "Figure 3: the model's variance", "σ²", "log")


def rastrigin_figures():
    rastrigin, space = bayeda.problems.get("rastrigin", dim=1), [bayeda.Real(start=(-15, 5))]
    trials = [trace("bayeda-cg", rastrigin, space, 0.95, seed)[1:] for seed in range(TRIALS)]
    ends = np.array([(means[-1].mean(), variances[-1].mean()) for means, variances in trials])
    settled = ends[ends[:, 1] < 0.01, 0].round()
    print(
        f"Rastrigin: {len(settled)} of {TRIALS} runs end with a variance below 0.01, "
        f"{np.sum(settled == 0)} of them in the global basin"
    )
    far = np.concatenate([means[means < -1.5] for means, _ in trials])
    near = np.mean(np.abs(far - far.round()) < 0.25)
    print(
        f"of the draws of the mean below -1.5, {near:.0%} are within 0.25 of a local minimum; chance is 50%"
    )
    figure = Figure(figsize=(9, 3.4))
    figure.suptitle("Figure 4: posterior draws over a run, 1-variable Rastrigin")
    panels = figure.subplots(1, 3, sharex=True)
    generations = np.repeat(np.arange(1, GENERATIONS + 1), POPULATION)
    for seed, (axes, (means, variances)) in enumerate(zip(panels, trials, strict=False)):
        dots = axes.scatter(means.ravel(), variances.ravel(), c=generations, s=3, linewidths=0)
        axes.set(title=f"seed {seed}", xlabel="μ", ylabel="σ²", yscale="log")
    figure.colorbar(dots, ax=panels, label="generation")
    yield figure

    x = np.linspace(*axes.get_xlim(), 1000)
    figure = Figure()
    axes = figure.add_subplot(
        title="Figure 5: Rastrigin over the range of Figure 4", xlabel="x", ylabel="value"
    )
    axes.plot(x, rastrigin(x[:, None]))
    yield figure


@style()
def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for number, figure in enumerate([*sphere_figures(), *rastrigin_figures()], 1):
        figure.savefig(folder / f"figure-{number}.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
