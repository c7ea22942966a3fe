"""Point estimates."""

from dataclasses import dataclass

import numpy as np

from bayeda._codec import stored
from bayeda.inference.context import Context
from bayeda.inference.state import Model, State


@stored("ml")
@dataclass(frozen=True)
class ML:
    """Maximum likelihood."""

    unbiased: bool = False

    def __call__(self, model: Model, ctx: Context, rng: np.random.Generator) -> State:
        return model.ml(ctx, rng, unbiased=True) if self.unbiased else model.ml(ctx, rng)
