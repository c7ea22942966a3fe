"""Problems made from a formula on a box, with an optimum that can be moved."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bayeda._checks import MAX_DIMENSION, integer
from bayeda.problems.problem import Problem

Formula = Callable[[np.ndarray], np.ndarray]


def box_family(
    name: str,
    formula: Formula,
    bounds: tuple[float, float],
    *,
    solution: float = 0.0,
    optimum: float = 0.0,
    dim: int = 10,
    min_dim: int = 1,
    maximize: bool = False,
) -> Callable[..., Problem]:
    """Return the factory of a problem that has the options ``dim``, ``shift``, ``instance`` and ``bounds``.

    Parameters
    ----------
    name, optimum, maximize
        As for `Problem`.
    formula
        Maps an ``(n, d)`` array to ``n`` values.
    bounds, dim
        The defaults of those options.
    solution
        Every coordinate of the formula's best point.
    min_dim
        The fewest variables for which the formula makes sense.
    """

    def factory(dim: int = dim, shift: Any = False, instance: int = 1, bounds: Any = bounds) -> Problem:
        box = as_box(bounds, integer(f"dim of {name}", dim, min_dim, MAX_DIMENSION))
        offset = as_offset(shift, instance, box, solution)
        best = solution + offset
        inside = bool(np.all((box[:, 0] <= best) & (best <= box[:, 1])))
        return Problem(
            name,
            functools.partial(_translated, formula, offset),
            [(low, high) for low, high in box.tolist()],
            optimum if inside else None,  # the best value within the box is then not known
            solution=best if inside else None,
            maximize=maximize,
        )

    return factory


def as_box(bounds: Any, dim: int) -> np.ndarray:
    """Turn one ``(low, high)`` pair, or one for each variable, into a ``(dim, 2)`` array."""
    try:
        box = np.asarray(bounds, dtype=float)
    except (TypeError, ValueError, OverflowError):
        box = np.empty(0)
    if box.shape not in ((2,), (dim, 2)):
        raise ValueError(f"bounds must be one [low, high] pair or {dim} of them; got {bounds!r}")
    box = np.broadcast_to(box, (dim, 2))
    if not (np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all()):
        raise ValueError(f"bounds must be finite, with low below high; got {bounds!r}")
    return box


def as_offset(shift: Any, instance: int, box: np.ndarray, solution: float = 0.0) -> np.ndarray:
    """Return the translation that ``shift`` asks for.

    A number or a vector is the translation itself. True puts the solution at a point in the central 80% of
    the box that depends only on ``instance``.
    """
    instance = integer("instance", instance, 0, 2**31 - 1)
    dim = len(box)
    if shift is None or shift is False:
        return np.zeros(dim)
    if shift is True:
        share = np.random.default_rng([0x73686966, instance]).uniform(0.1, 0.9, dim)
        return box[:, 0] + share * (box[:, 1] - box[:, 0]) - solution
    try:
        offset = np.asarray(shift, dtype=float)
    except (TypeError, ValueError, OverflowError):
        offset = np.array(np.nan)
    if offset.shape not in ((), (dim,)) or not np.isfinite(offset).all():
        raise ValueError(f"shift must be true, false, a number or {dim} numbers; got {shift!r}")
    return np.broadcast_to(offset, dim).copy()


def _translated(formula: Formula, offset: np.ndarray, x: np.ndarray) -> np.ndarray:
    return formula(x - offset)
