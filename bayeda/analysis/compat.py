"""The one place that knows how ArviZ 0.23 and 1.x differ."""

import contextlib
import importlib
import warnings
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr


def arviz() -> ModuleType:
    """Import ArviZ, without the notice that 0.23 prints."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def is_legacy() -> bool:
    """Return whether the installed ArviZ is older than 1.0."""
    return arviz().__version__.startswith("0.")


def from_tree(tree: Any) -> Any:
    """Return an ``xarray.DataTree`` as the type that the installed ArviZ works on."""
    if not is_legacy():
        return tree
    return arviz().from_datatree(tree)


def groups(data: Any) -> dict[str, xr.Dataset]:
    """Return the groups of a ``DataTree`` or an ``InferenceData``."""
    if isinstance(data, xr.DataTree):
        return {name: child.to_dataset() for name, child in data.children.items()}
    return {name: data[name] for name in data.groups()}


def _data(**arrays: tuple[tuple[str, ...], list[np.ndarray]]) -> Any:
    """Return ArviZ data whose variables are v0, v1 and so on, since users' labels may not be legal names."""
    datasets = {}
    for group, (dims, values) in arrays.items():
        labels = {dim: np.arange(size) for dim, size in zip(dims, values[0].shape, strict=True)}
        datasets[group] = xr.Dataset({f"v{at}": (dims, value) for at, value in enumerate(values)}, labels)
    return from_tree(xr.DataTree.from_dict(datasets))


def mixing(chains: np.ndarray) -> dict[str, np.ndarray]:
    """Return ArviZ's ``r_hat``, ``ess_bulk`` and ``ess_tail`` for `(chain, draw, column)` draws.

    A single chain is compared with itself in halves, since ArviZ gives it no R-hat.
    """
    az, half = arviz(), chains.shape[1] // 2
    draws = xr.Dataset({"v": (("chain", "draw", "column"), chains)})
    several = (
        draws
        if len(chains) > 1
        else xr.Dataset({"v": (draws["v"].dims, np.stack(np.split(chains[0, : 2 * half], 2)))})
    )
    with np.errstate(all="ignore"):  # a chain that never moved has no variance
        found = {
            "r_hat": az.rhat(several),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),  # the defaults differ
        }
    return {name: values["v"].values for name, values in found.items()}


def loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's PSIS-LOO log density and Pareto k, from `(chain, draw, point)` log likelihoods."""
    terms = xr.Dataset({"x": (("chain", "draw", "point"), log_likelihood)})
    data = from_tree(xr.DataTree.from_dict({"posterior": terms, "log_likelihood": terms}))
    scale = {"scale": "log"} if is_legacy() else {}  # whatever the user's ArviZ settings
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of large values of k, which the caller gets
        found = arviz().loo(data, pointwise=True, **scale)
    return (found.loo_i if is_legacy() else found.elpd_i).values, found.pareto_k.values


def power_sensitivity(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """Return how sensitive each column of `(draw, column)` draws is to a power on a factor of the density."""
    if np.ptp(log_density) < 1e-9:  # a flat factor, whose weights have no tail to smooth
        return np.zeros(draws.shape[1])
    standard = (draws - draws.mean(axis=0)) / np.ptp(draws, axis=0)
    posterior = xr.Dataset({"v": (("chain", "draw", "column"), standard[None])})
    factor = xr.Dataset({"v": (("chain", "draw", "term"), (log_density - log_density.mean())[None, :, None])})
    data = from_tree(xr.DataTree.from_dict({"posterior": posterior, "log_likelihood": factor}))
    if is_legacy():
        return arviz().psens(data, component="likelihood")["v"].values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of xarray, about ArviZ's own calls
        return arviz().psense(data, group="likelihood")["v"].values


def _labeller(labels: Mapping[str, Any]) -> Any:
    module = importlib.import_module("arviz.labels" if is_legacy() else "arviz_base.labels")
    return module.MapLabeller(var_name_map={f"v{at}": label for at, label in enumerate(labels)})


@contextlib.contextmanager
def _plotting() -> Iterator[None]:
    """Keep ArviZ's plots from drawing on NumPy's global generator, and from warning about stuck chains."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        np.random.seed(0)  # noqa: NPY002
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _figure(plot: Any) -> Any:
    return np.ravel(plot)[0].figure if is_legacy() else plot.viz["figure"].item()


def _panels(size: tuple[float, float], columns: int | None = None) -> dict[str, Any]:
    """Return the arguments with which ArviZ 1.x draws a matplotlib figure of this size."""
    wrap = {} if columns is None else {"col_wrap": columns}
    return {"backend": "matplotlib", "figure_kwargs": {"figsize": size, "figsize_units": "inches"}, **wrap}


def _grid(count: int, columns: int, size: tuple[float, float]) -> dict[str, Any]:
    """Return the arguments for `count` panels in rows of `columns`."""
    if not is_legacy():
        return _panels(size, columns)
    layout = {"grid": (-(-count // columns), columns), "figsize": size}
    return {**layout, "backend": "matplotlib", "show": False}


@_plotting()
def plot_trace(
    chains: Mapping[str, np.ndarray], diverging: np.ndarray | None, size: tuple[float, float]
) -> Any:
    """Return the figure of ArviZ's densities and traces, for `(chain, draw)` arrays by label."""
    arrays = {"posterior": (("chain", "draw"), list(chains.values()))}
    if diverging is not None:
        arrays["sample_stats"] = ("chain", "draw"), [diverging]
    data, az = _data(**arrays), arviz()
    if diverging is not None:
        data["sample_stats"]["diverging"] = data["sample_stats"]["v0"]
    if is_legacy():
        options = {"figsize": size, "backend": "matplotlib", "show": False, "trace_kwargs": {"alpha": 0.6}}
        return _figure(az.plot_trace(data, compact=False, labeller=_labeller(chains), **options))
    return _figure(az.plot_trace_dist(data, compact=False, labeller=_labeller(chains), **_panels(size)))


@_plotting()
def plot_rank(chains: Mapping[str, np.ndarray], columns: int, size: tuple[float, float]) -> Any:
    """Return the figure of ArviZ's rank plots: histograms on 0.23, and differences of ECDFs on 1.x."""
    data = _data(posterior=(("chain", "draw"), list(chains.values())))
    options = {"labeller": _labeller(chains), **_grid(len(chains), columns, size)}
    if is_legacy():  # a row of bars for each chain
        stretch = min(max(len(next(iter(chains.values()))) / 10, 1), 3)
        options |= {"figsize": (size[0], size[1] * stretch), "ref_line_kwargs": {"linewidth": 0.4}}
    return _figure(arviz().plot_rank(data, **options))


@_plotting()
def plot_predictive(
    observed: Mapping[str, np.ndarray], replicas: list[np.ndarray], columns: int, size: tuple[float, float]
) -> Any:
    """Return the figure of ArviZ's ECDFs of observed points over those of `(replica, point)` arrays."""
    data = _data(
        posterior_predictive=(("chain", "draw", "individual"), [values[None] for values in replicas]),
        observed_data=(("individual",), list(observed.values())),
    )
    options = {"labeller": _labeller(observed), **_grid(len(observed), columns, size)}
    if is_legacy():
        figure = _figure(arviz().plot_ppc(data, kind="cumulative", mean=False, legend=False, **options))
        # It joins the points by slopes, which would show mass between the values of an integer.
        for line in (line for axes in figure.axes for line in axes.lines):
            if count := len(values := line.get_xdata()):
                line.set(
                    data=(np.append(values[0], values), np.arange(count + 1) / count), drawstyle="steps-post"
                )
        return figure
    figure = _figure(arviz().plot_ppc_dist(data, kind="ecdf", num_samples=len(replicas[0]), **options))
    for axes, label in zip(figure.axes, observed, strict=False):  # this plot ignores its labeller
        axes.set(title="", xlabel=label)
    return figure
