"""One generation, seen from the predictive that it was drawn from."""

import math

import numpy as np
from scipy.linalg import lapack

from bayeda.inference.context import Context
from bayeda.spaces import Space


def deviations(factor: np.ndarray) -> np.ndarray:
    """Return each variable's standard deviation, from a Cholesky factor or from the deviations themselves."""
    return factor if factor.ndim == 1 else np.sqrt(np.einsum("ij,ij->i", factor, factor))


def mirrored(points: np.ndarray, space: Space) -> tuple[np.ndarray, np.ndarray | float]:
    """Return points mirrored into the bounds, and -1 for each coordinate that changed its direction."""
    lower, upper = space.lower, space.upper
    if ((points >= lower) & (points <= upper)).all():
        return points, 1.0
    face, span = np.clip(points, lower, upper), upper - lower
    depth = np.abs(points - face) % (2 * span)
    sign = np.where((depth > 0) & (depth <= span), -1.0, 1.0)
    return face + np.copysign(np.minimum(depth, 2 * span - depth), face - points), sign


class Selected:
    """What selection did to a population, in the coordinates z where the last predictive is standard.

    The rows of `offsets`, `z` and `squares` are the selected points and then the population, best first.
    """

    def __init__(self, ctx: Context, mean: np.ndarray, factor: np.ndarray) -> None:
        weights = np.ones(len(ctx.points)) if ctx.weights is None else ctx.weights
        everyone = ctx.points if ctx.ranked is None else ctx.ranked.points
        self.dim = dim = ctx.dim
        self.mean, self.factor, self.spread = mean, factor, deviations(factor)
        self.count = float(weights.sum())
        self.shares = shares = weights / self.count
        self.effective = 1 / float(shares @ shares)  # the effective sample size
        self.size, self.chosen = size, chosen = len(everyone), len(shares)

        offsets = np.concatenate([ctx.points, everyone]) - mean
        self.inverse = lapack.dtrtri(factor.T)[0].T if factor.ndim == 2 else 1 / factor
        z = self.standard(offsets)
        self.shift = shares @ offsets[:chosen]  # of the selected points' mean
        squares = np.einsum("ij,ij->i", z, z)
        if squares.max() > (limit := (math.sqrt(dim) + 4) ** 2):  # points that the predictive did not draw
            shrink = np.sqrt(limit / np.maximum(squares, limit))
            z, offsets, squares = z * shrink[:, None], offsets * shrink[:, None], squares * shrink**2
        self.offsets, self.z, self.squares = offsets, z, squares

        # The expected squared length of the selected points' mean, had selection been blind.
        middle = z[chosen:].sum(axis=0) / size
        self.typical = float(squares[chosen:].sum()) / size
        scatter = (self.typical - middle @ middle) * size / max(size - 1, 1)
        chance = middle @ middle + (1 / self.effective - 1 / size) * scatter
        self.chance = max(float(chance), 1e-3 * dim / self.effective)

        # The worst points, worst first, with weights that make each count the same at any distance.
        worst = min(chosen, size - chosen)
        self.bad = slice(len(z) - 1, len(z) - 1 - worst, -1)
        self.blame = shares[: max(worst, 0)] * dim / np.maximum(squares[self.bad], 1e-9)

    def standard(self, offsets: np.ndarray) -> np.ndarray:
        """Return offsets from the mean in the coordinates z."""
        return offsets @ self.inverse.T if self.factor.ndim == 2 else offsets * self.inverse

    def inwardness(self) -> float:
        """Return how much nearer the mean the selected points lie than all, in deviations of |z|²."""
        inner = self.shares @ self.squares[: self.chosen]
        return float((self.typical - inner) / (self.squares[self.chosen :].std() + 1e-300))

    def log_stretches(self) -> np.ndarray:
        """Return a Fisher-scoring step on each variable's log deviation, to good points and from bad."""
        dim, chosen, effective = self.dim, self.chosen, self.effective
        if self.factor.ndim == 2:
            scores = self.offsets * (self.z @ self.inverse)
            information = 1 + self.spread**2 * np.einsum("ij,ij->j", self.inverse, self.inverse)
        else:
            scores, information = self.z * self.z, 2.0
        score = self.shares @ scores[:chosen] - (self.blame @ scores[self.bad] if len(self.blame) else 1.0)
        tighter = self.shares @ self.squares[:chosen] / max(self.typical, 1e-300) - 1
        shared = 0.15 * effective / (dim + effective) * tighter
        return score / information * (0.5 * effective / (dim + 2 + 2 * effective)) + shared
