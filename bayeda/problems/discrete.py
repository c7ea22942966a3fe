"""Problems over bits and categories. All are maximised, as is the custom."""

from __future__ import annotations

import functools

import numpy as np

from bayeda._checks import MAX_DIMENSION, integer
from bayeda.problems.problem import Problem
from bayeda.spaces import Binary, Categorical, Space


def _rng(instance: int) -> np.random.Generator:
    return np.random.default_rng([0x62697473, integer("instance", instance, 0, 2**31 - 1)])


def _goal(dim: int, instance: int) -> np.ndarray:
    """Return all ones for instance 0, and otherwise random bits, so that no bias towards ones can help."""
    bits = _rng(instance).integers(2, size=dim)
    return bits if instance else np.ones_like(bits)


def _matches(goal: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (x == goal).sum(axis=1)


def onemax(dim: int = 100, instance: int = 0) -> Problem:
    """The number of bits that equal those of a hidden string."""
    goal = _goal(Binary(dim).n, instance)
    return Problem(
        "onemax", functools.partial(_matches, goal), Binary(dim), dim, solution=goal, maximize=True
    )


def _leading(goal: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.logical_and.accumulate(x == goal, axis=1).sum(axis=1)


def leading_ones(dim: int = 100, instance: int = 0) -> Problem:
    """The number of bits before the first that differs from a hidden string."""
    goal = _goal(Binary(dim).n, instance)
    function = functools.partial(_leading, goal)
    return Problem("leading-ones", function, Binary(dim), dim, solution=goal, maximize=True)


def _traps(blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
    ones, size = x[:, blocks].sum(axis=2), blocks.shape[1]
    return np.where(ones == size, size, size - 1 - ones).sum(axis=1)


def trap(dim: int = 50, size: int = 5, instance: int = 1) -> Problem:
    """Blocks of ``size`` bits, each worth ``size`` if all are ones, and otherwise its zeros less one.

    ``instance`` shuffles the positions; in instance 0 the bits of a block are adjacent.
    """
    dim, size = Binary(dim).n, integer("size", size, 2)
    if dim % size:
        raise ValueError(f"dim of trap must be a multiple of its block size {size}; got {dim}")
    order = _rng(instance).permutation(dim)
    function = functools.partial(_traps, (order if instance else np.arange(dim)).reshape(-1, size))
    return Problem("trap", function, Binary(dim), dim, solution=np.ones(dim, np.int64), maximize=True)


def _same_choices(goal: dict[str, str], columns: dict[str, np.ndarray]) -> np.ndarray:
    return np.sum([columns[name] == choice for name, choice in goal.items()], axis=0)


def category_match(dim: int = 20, choices: int = 5, instance: int = 1) -> Problem:
    """The number of categorical variables that have their hidden right value."""
    dim = integer("dim of category-match", dim, 1, MAX_DIMENSION)
    variable = Categorical([f"c{i}" for i in range(integer("choices", choices, 2, 10_000))])
    picks = _rng(instance).integers(len(variable.choices), size=dim)
    goal = {f"x{i}": variable.choices[pick] for i, pick in enumerate(picks)}
    function, space = functools.partial(_same_choices, goal), Space(dict.fromkeys(goal, variable))
    return Problem("category-match", function, space, dim, solution=goal, maximize=True)


PROBLEMS = {"onemax": onemax, "leading-ones": leading_ones, "trap": trap, "category-match": category_match}
