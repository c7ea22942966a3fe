"""ArviZ's Pareto-smoothed importance sampling, on plain arrays."""

import warnings

import numpy as np
import xarray as xr

from bayeda.analysis.compat import arviz, from_tree, is_legacy


def loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's PSIS-LOO log density and Pareto k, from `(chain, draw, point)` log likelihoods."""
    terms = xr.Dataset({"x": (("chain", "draw", "point"), log_likelihood)})
    data = from_tree(xr.DataTree.from_dict({"posterior": terms, "log_likelihood": terms}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of large values of k, which the caller gets
        found = arviz().loo(data, pointwise=True)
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
    return arviz().psense(data, group="likelihood")["v"].values
