"""Pieces that several models share."""

import math
from typing import Any

import numpy as np
import torch

from bayeda.spaces import Space


def require_ordered(model: Any, space: Space) -> None:
    """Refuse a space whose variables have no order, for a model of real numbers."""
    unordered = np.flatnonzero(np.isin(space.kinds, ("binary", "categorical")))
    if len(unordered):
        at = unordered[0]
        raise ValueError(
            f"{type(model).__name__} models real and integer variables, but {space.names[at]} is "
            f"{space.kinds[at]}. Use algorithm='auto', or the model BetaBernoulli for bits, "
            "DirichletCategorical for categories or ProductModel for a mixed space."
        )


def standard_t(dof: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw from Student's t by Bailey's (1994) transform, which needs no rejection and so vectorises."""
    # t = sqrt(ν (U^(-2/ν) - 1)) cos(2π V). Torch has vectorised float64 kernels on every processor.
    uniform = rng.random((2, *shape))
    radius, angle = torch.from_numpy(uniform)
    radius.neg_().add_(1.0).log_().mul_(-2.0 / dof).clamp_(max=200.0).expm1_().mul_(dof).sqrt_()
    radius.mul_(angle.mul_(2.0 * math.pi).cos_())
    return uniform[0]
