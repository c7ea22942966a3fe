"""The adaptive Gaussian."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch

from bayeda._codec import stored
from bayeda.inference.context import Context
from bayeda.models._common import require_ordered
from bayeda.models.adaptive.forecast import Memory, forecast
from bayeda.models.adaptive.settings import K
from bayeda.models.adaptive.state import AdaptiveState
from bayeda.models.diagonal import NormalInverseGamma
from bayeda.models.full import NormalInverseWishart
from bayeda.spaces import Space

_MOST_FULL = 200


def _state(mean: np.ndarray, factor: np.ndarray, memory: Memory) -> AdaptiveState:
    worth, dim = 1000.0, len(mean)
    if factor.ndim == 1 and dim > _MOST_FULL:
        return AdaptiveState(NormalInverseGamma(mean, worth, worth / 2 + 1, factor**2 * worth / 2), memory)
    tril = np.diag(factor) if factor.ndim == 1 else factor
    return AdaptiveState(NormalInverseWishart(mean, worth, worth + dim + 1, tril * math.sqrt(worth)), memory)


@stored("adaptive-gaussian")
@dataclass(frozen=True, eq=False)
class AdaptiveGaussian:
    """Good points are Gaussian, under a conjugate prior that is forecast from the search so far."""

    def check(self, space: Space) -> None:
        require_ordered(self, space)

    def start(self, start: Any, rng: np.random.Generator) -> AdaptiveState:
        space, last = start.space, start.last_state
        mean, spread = space.start_lower + space.width / 2, K["spread"] * space.width
        rival = math.inf
        if start.restart:
            mean = mean + 0.4 * space.width * rng.uniform(-1, 1, space.dim)
            spread = K["respread"] * space.width
            rival = start.best_value
            if start.growth == 1 and start.best_point is not None:
                spread = spread * 10 ** (-K["decades"] * rng.random())
                if rng.random() < K["near_best"]:
                    free = rng.random(space.dim) < (1 if rng.random() >= K["sparse"] else 1.5 / space.dim)
                    spread = np.where(free, spread, spread * 1e-2)
                    mean = start.best_point + spread * rng.standard_normal(space.dim)
        elif start.warm_best is not None:
            mean, spread = start.warm_best, spread / 2
        elif start.x0 is not None:
            mean = start.x0.mean(axis=0)
        return _state(mean, spread, Memory.blank(space.dim, rival))

    def _forecast(self, ctx: Context) -> tuple[Any, Memory]:
        last = ctx.previous and ctx.previous.state
        if not isinstance(last, AdaptiveState):
            count, mean, scatter = ctx.moments()
            last = _state(mean, np.maximum(np.sqrt(scatter / count), ctx.resolution), Memory.blank(ctx.dim))
        return forecast(ctx, last.centre, last.factor, last.memory)

    def __call__(self, ctx: Context) -> torch.Tensor:
        prior = self._forecast(ctx)[0]
        if isinstance(prior, NormalInverseGamma):
            mean, variance = prior.sample_sites(ctx.dim)
            likelihood = dist.Normal(mean, variance.sqrt()).to_event(1)
        else:
            mean, tril = prior.sample_sites()
            likelihood = dist.MultivariateNormal(mean, scale_tril=tril)
        with pyro.plate("individuals", ctx.size):
            return pyro.sample("x", likelihood, obs=ctx.data)

    def conjugate(self, ctx: Context, rng: np.random.Generator) -> AdaptiveState:
        prior, memory = self._forecast(ctx)
        return AdaptiveState(prior.update(ctx), memory)
