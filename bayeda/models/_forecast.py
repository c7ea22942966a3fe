"""Empirical-Bayes pieces that turn one generation's posterior into the next one's prior.

A model fitted to selected points alone is narrower than the distribution they were drawn from, above all
along the direction of progress, so a search stalls on any slope. A forecast keeps the last posterior's shape,
rescales it by `contraction` and by the `Trend` of its mean, and stretches it along that trend.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeda._codec import stored
from bayeda.inference.context import Context

DRAWS = 400  # that stand in for the last posterior when another scheme made it


def first_variance(ctx: Context) -> np.ndarray:
    """Return each variable's variance in the population or, outside a search, in the data."""
    source = ctx if ctx.ranked is None else Context(ctx.space, ctx.ranked.points)
    count, _, scatter = source.moments()
    return np.maximum(scatter / count, ctx.resolution**2)


def contraction(ctx: Context, squared_distances: Callable[[np.ndarray], np.ndarray]) -> float:
    """Return the factor on a variance by which the selected points are tighter than their population.

    Its logarithm averages zero when selection is blind, whatever the population was drawn from.
    """
    if ctx.ranked is None:
        return 1.0
    selected, everyone = (np.log1p(squared_distances(x)) for x in (ctx.points, ctx.ranked.points))
    return math.exp(np.average(selected, weights=ctx.weights) - everyone.mean())


def step_of(deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean of some deviations, scaled to be as large as one of them when selection is blind."""
    return weights @ deviations / math.sqrt(max(weights @ weights, 1e-300))


@stored("trend")
@dataclass(frozen=True, eq=False)
class Trend:
    """Fading sums of the mean's steps: as large as one if they are independent, and larger if they agree.

    These are the evolution paths of Hansen and Ostermeier (2001).
    """

    drift: np.ndarray  # (d,), in the problem's coordinates
    standard: np.ndarray  # (d,), of steps that were each whitened by the covariance of their time

    @classmethod
    def none(cls, dim: int) -> "Trend":
        return cls(np.zeros(dim), np.zeros(dim))

    def advance(
        self, step: np.ndarray, standard_step: np.ndarray, contraction: float
    ) -> tuple[float, "Trend"]:
        """Add a step. Return the factor on the forecast's variance, and the trend at that new scale."""
        dim = len(step)
        rate = 10 / (dim + 12)
        keep, add = 1 - rate, math.sqrt(rate * (2 - rate))
        standard = keep * self.standard + add * standard_step
        agreement = (1 + standard @ standard) / (1 + dim)
        factor = contraction * min(agreement**rate, 2.0)
        return factor, Trend(math.sqrt(factor) * (keep * self.drift + add * step), standard)
