"""The test functions of Cho and Zhang (2004) that no other family has."""

from __future__ import annotations

import dataclasses

import numpy as np

from bayeda._checks import integer
from bayeda.problems import cec2005
from bayeda.problems.boxes import box_family
from bayeda.problems.problem import Problem


def all_pairs(x: np.ndarray) -> np.ndarray:
    """Σ over i < j of 100 (xᵢ² − xⱼ)² + (1 − x₁)². The last term has x₁ in every pair, as printed."""
    dim = x.shape[1]
    valleys = sum(((x[:, i, None] ** 2 - x[:, i + 1 :]) ** 2).sum(axis=1) for i in range(dim - 1))
    return 100 * valleys + dim * (dim - 1) / 2 * (1 - x[:, 0]) ** 2


def fletcher_powell(dim: int = 10) -> Problem:
    """Function 12 of CEC 2005 without its offset of −460, so that small values keep their digits."""
    source = cec2005.PROBLEMS["cec2005-f12"](integer("dim of fletcher-powell", dim, 2, cec2005.MAX_DIM))
    function = dataclasses.replace(source._function, bias=0.0)  # type: ignore[type-var]
    return Problem("fletcher-powell", function, source.space, 0.0, solution=source.solution)


PROBLEMS = {
    "all-pairs": box_family("all-pairs", all_pairs, (-2.048, 2.048), solution=1.0, dim=4, min_dim=2),
    "fletcher-powell": fletcher_powell,
}
