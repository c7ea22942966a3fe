"""Benchmark problems, by name.

Every module of this package that defines a ``PROBLEMS`` dict, from name to a factory of `Problem`, is a
family. A factory's keyword arguments are the problem's options. A family imports its extra only inside its
factories, so that listing names needs none.
"""

from __future__ import annotations

from typing import Any

from bayeda._checks import choose
from bayeda._registry import check_options, discover, natural_order
from bayeda.problems.problem import Problem

__all__ = ["Problem", "get", "names"]


def names() -> list[str]:
    """Return the names that `get` accepts."""
    return sorted(discover(__name__, "PROBLEMS"), key=natural_order)


def get(
    name: str, dim: int | None = None, *, noise: float | None = None, seed: int | None = None, **options: Any
) -> Problem:
    """Build a benchmark problem.

    Parameters
    ----------
    name
        One of `names`, in any letter case.
    dim
        The number of variables, where the problem has a choice.
    noise
        The standard deviation of Gaussian noise to add to every value.
    seed
        Seeds the noise.
    **options
        The problem's own options, such as ``shift``, ``instance`` and ``bounds``.

    Examples
    --------
    >>> problem = get("sphere", dim=2, shift=1.0)
    >>> problem([1.0, 3.0])
    4.0
    """
    factory = choose("problem", name, discover(__name__, "PROBLEMS"))
    if dim is not None:
        options["dim"] = dim
    check_options(f"problem {name!r}", factory, options, also=("noise",))
    problem: Problem = factory(**options)
    if noise is not None:
        problem = problem.with_noise(noise)
    return problem.with_seed(seed)
