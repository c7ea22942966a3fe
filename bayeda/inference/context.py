"""The one argument of a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch

from bayeda._codec import stored
from bayeda.spaces import Space
from bayeda.spaces.population import Population

if TYPE_CHECKING:
    from bayeda.inference.posterior import Previous


@stored("context")
@dataclass(frozen=True, eq=False)
class Context:
    """What a model knows in one generation.

    Attributes
    ----------
    lower, upper : Tensor
        Finite float64 bounds, shape `(dim,)`. Where a variable is unbounded, its start range stands in.
    dim, size : int
        The number of variables, and of points being observed or predicted.
    data : Tensor or None
        The selected points, best first, shape `(size, dim)`; None when predicting.
    generation : int
        The index of the population that the points were selected from, starting at 0.
    previous : Previous or None
        The last generation's posterior.
    space : Space
        The variables.
    points : ndarray
        The selected points as a NumPy array. They are there when predicting too.
    weights : ndarray or None
        The power to which each point's likelihood is raised; None when all are 1.
    ranked : Population or None
        The whole population with its values, best first; None outside a search.
    stalled : int
        Generations since the best value last improved.
    """

    space: Space
    points: np.ndarray
    weights: np.ndarray | None = None
    generation: int = 0
    previous: "Previous | None" = None
    ranked: Population | None = None
    stalled: int = 0
    predicting: int | None = None  # how many points to draw, in place of observing

    @property
    def dim(self) -> int:
        return self.space.dim

    @property
    def size(self) -> int:
        return len(self.data) if self.data is not None else self.predicting or 0

    @cached_property
    def data(self) -> torch.Tensor | None:
        return torch.tensor(self.points, dtype=torch.float64) if self.predicting is None else None

    @cached_property
    def lower(self) -> torch.Tensor:
        return torch.tensor(np.where(np.isfinite(self.space.lower), self.space.lower, self.space.start_lower))

    @cached_property
    def upper(self) -> torch.Tensor:
        return torch.tensor(np.where(np.isfinite(self.space.upper), self.space.upper, self.space.start_upper))

    @cached_property
    def resolution(self) -> np.ndarray:
        """The smallest spread that float64 can tell from none around the best point, shape `(dim,)`."""
        return np.maximum(np.spacing(np.abs(self.points[0])), np.maximum(1e-100 * self.space.width, 1e-150))

    def moments(self) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the total weight, the weighted mean and the weighted sums of squared deviations."""
        weights = np.ones(len(self.points)) if self.weights is None else self.weights
        count = float(weights.sum())
        deviations = self.points - self.points[0]  # exact for close points, however far from the origin
        shift = weights @ deviations / count
        deviations -= shift
        deviations *= deviations
        return count, self.points[0] + shift, weights @ deviations
