"""Where the first population of a search, or of a restart, comes from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeda._codec import stored
from bayeda.analysis.result import Result
from bayeda.spaces import Space


@stored("start")
@dataclass(frozen=True, eq=False)
class Start:
    """What is known before a first population. A model's ``start(start, rng)`` may turn it into a state.

    All points are in the model's coordinates.
    """

    space: Space
    population: int
    x0: np.ndarray | None = None  # (k, d), the user's guesses, which the loop evaluates first
    warm_best: np.ndarray | None = None  # (d,), the best point of the run given as warm_start
    warm_state: Any = None  # the posterior state of the search that found it
    restart: int = 0
    last_state: Any = None  # the final posterior state before this restart
    growth: float = 1.0  # this population over the first search's
    best_point: np.ndarray | None = None  # (d,), the best feasible point of the earlier searches
    best_value: float = math.inf

    def draw_points(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the first population for a model that has no ``start``."""
        points = self.space.sample(n, rng)
        if self.warm_best is not None and self.restart == 0:
            # Half stay uniform, so that a wrong warm start is outvoted. The others are pulled towards
            # the earlier optimum by amounts that span two decades, since it may have moved by any of them.
            pull = np.where(rng.random((n, 1)) < 0.5, 1.0, 10.0 ** rng.uniform(-2, 0, (n, 1)))
            near = self.warm_best + pull * (points - self.warm_best)
            kept = np.where(rng.random(points.shape) < pull, points, self.warm_best)
            points = np.where(np.isin(self.space.kinds, ("binary", "categorical")), kept, near)
        return points


def warm_start_from(source: Any, space: Space) -> tuple[np.ndarray, Any]:
    """Return the encoded best point and the posterior state of an earlier result or run file."""
    if not isinstance(source, Result):
        from bayeda.analysis.runfile import load

        source = load(source)
    earlier = source.space
    if earlier.names != space.names or (earlier.kinds != space.kinds).any():
        raise ValueError(
            f"warm_start comes from a space with other variables: it has {earlier.dim} "
            f"({', '.join(earlier.names[:5])}) and this one has {space.dim} ({', '.join(space.names[:5])})."
        )
    if not np.isfinite(source.fun):
        raise ValueError("warm_start comes from a run that found no finite value.")
    best = space.encode(space.from_user(source.x, "warm_start", check_bounds=False))[0]
    # A state describes encoded points, so it carries over only if both spaces encode alike.
    same_scales = np.array_equal(
        earlier.encode(np.full(space.dim, 2.0)), space.encode(np.full(space.dim, 2.0))
    )
    alike = same_scales and np.array_equal(earlier.levels, space.levels)
    return np.clip(best, space.lower, space.upper), source.state if alike else None
