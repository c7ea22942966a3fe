"""The default algorithm, which is chosen by the space."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from bayeda._codec import stored
from bayeda.models.adaptive.model import AdaptiveGaussian
from bayeda.presets.mixed import for_space
from bayeda.search.algorithm import Algorithm
from bayeda.search.stopping import Exhausted
from bayeda.spaces import Space


def _numbers(model: Any, population: int | None = None) -> Algorithm:
    return Algorithm(
        model,
        population=population,
        selection="rank-weights",
        restarts="growing-population",
        boundary="fold",
        stopping=Exhausted(),
    )


@stored("by-space")
@dataclass(frozen=True, eq=False)
class BySpace:
    """Stands in for the model until the space is known."""

    numbers: AdaptiveGaussian

    def __call__(self, ctx: Any) -> Any:
        return self.numbers(ctx)

    def configure(self, algorithm: Algorithm, space: Space) -> Algorithm:
        def numbers(part: Space) -> Algorithm:
            return _numbers(self.numbers, 2 * round(2 + 1.5 * math.log(part.dim)))

        chosen, unchanged = numbers(space) if space.continuous else for_space(space, numbers), _numbers(self)
        own = {f.name: getattr(algorithm, f.name) for f in fields(algorithm)}
        return replace(chosen, **{k: v for k, v in own.items() if v != getattr(unchanged, k)})


def auto() -> Algorithm:
    """The default: an adaptive Gaussian for numbers, Dirichlet posteriors for the rest, and restarts."""
    return _numbers(BySpace(AdaptiveGaussian()))


PRESETS = {"auto": auto}
