"""The 24 noiseless functions of COCO's BBOB suite, evaluated in batches by the ``ioh`` package."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bayeda._checks import integer, require
from bayeda.problems.problem import Problem

MAX_DIM = 1000  # each function builds dense rotations, in cubic time


class _Function:
    """One instance of one function. It is pickled as its three numbers, since ioh's objects cannot be."""

    def __init__(self, number: int, instance: int, dim: int) -> None:
        ioh = require("ioh", "bbob")
        self.identity = (number, instance, dim)
        self.native = ioh.get_problem(number, instance, dim, ioh.ProblemClass.BBOB)

    def __call__(self, x: np.ndarray) -> Any:
        return self.native(np.ascontiguousarray(x, dtype=float)) if len(x) else np.empty(0)

    def __reduce__(self) -> tuple[type, tuple[int, int, int]]:
        return _Function, self.identity


def _bbob(number: int, dim: int = 10, instance: int = 1) -> Problem:
    dim = integer("dim of a BBOB function", dim, 2, MAX_DIM)
    function = _Function(number, integer("instance", instance, 1, 100_000), dim)
    best = function.native.optimum
    return Problem(f"bbob-f{number}", function, [(-5.0, 5.0)] * dim, float(best.y), solution=np.array(best.x))


PROBLEMS = {f"bbob-f{number}": functools.partial(_bbob, number) for number in range(1, 25)}
