"""The kinds of variable."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeda._checks import MAX_DIMENSION, integer
from bayeda._codec import stored

LARGEST = 1e150  # squares of coordinates must stay finite


def _interval(what: str, low: Any, high: Any) -> tuple[float, float]:
    try:
        if any(isinstance(edge, str | bytes | bool) for edge in (low, high)):  # which float() would take
            raise TypeError
        low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"The {what} must be numbers, got ({low!r}, {high!r}).") from None
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"The {what} ({low}, {high}) contain NaN.")
    if low > high:
        raise ValueError(f"The {what} ({low}, {high}) are reversed; did you mean ({high}, {low})?")
    if low == high:
        raise ValueError(f"The {what} ({low}, {high}) are empty; set a constant inside the objective.")
    if any(LARGEST < abs(edge) < math.inf for edge in (low, high)):
        raise ValueError(f"The {what} ({low}, {high}) exceed {LARGEST:g}; use infinity and a start range.")
    return low, high


@stored("real")
@dataclass(frozen=True)
class Real:
    """A real variable.

    Parameters
    ----------
    low, high
        Inclusive bounds. Either may be infinite if `start` is given.
    log
        Search on a logarithmic scale: models see the natural logarithm of the variable.
    start
        The range of the first population; by default the bounds.
    """

    low: float = -math.inf
    high: float = math.inf
    log: bool = False
    start: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        low, high = _interval("bounds", self.low, self.high)
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)
        if not isinstance(self.log, bool | np.bool_):
            raise TypeError(f"log must be True or False, got {self.log!r}.")
        if self.start is not None:
            if not isinstance(self.start, Iterable) or len(edges := tuple(self.start)) != 2:
                raise TypeError(f"start must be a (low, high) pair, got {self.start!r}.")
            object.__setattr__(self, "start", _interval("start bounds", *edges))
        first, last = self.start or (low, high)
        if math.isinf(first) or math.isinf(last):
            raise ValueError(
                f"The bounds ({first}, {last}) are infinite, so a finite starting range is needed: "
                f"bayeda.Real({low}, {high}, start=(a, b))."
            )
        if first < low or last > high:
            raise ValueError(f"The start range {self.start} must lie within the bounds ({low}, {high}).")
        if self.log and (low < 0 or first <= 0):
            raise ValueError(f"A log scale needs positive bounds, got ({low}, {high}).")


@stored("integer")
@dataclass(frozen=True)
class Integer:
    """An integer variable from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        for name in ("low", "high"):  # within 2**51, float64 holds every half-integer
            object.__setattr__(self, name, integer(name, getattr(self, name), -(2**51), 2**51))
        if self.low > self.high:
            raise ValueError(f"The bounds ({self.low}, {self.high}) are reversed.")


@stored("categorical")
@dataclass(frozen=True)
class Categorical:
    """A choice among unordered values, which reach the objective as they are given."""

    choices: Sequence[Any]

    def __post_init__(self) -> None:
        if isinstance(self.choices, str | set | frozenset) or not isinstance(self.choices, Iterable):
            raise TypeError(f"choices must be a list of values, got {self.choices!r}.")
        choices = self.choices.tolist() if isinstance(self.choices, np.ndarray) else self.choices
        object.__setattr__(self, "choices", tuple(choices))
        if not self.choices:
            raise ValueError("A Categorical needs at least one choice.")
        # Only plain values are compared: two objects may print alike, as they do when read from a file.
        plain = [(type(c), c) for c in self.choices if isinstance(c, str | int | float | None)]
        if len(set(plain)) < len(plain):
            raise ValueError(f"The choices {list(self.choices)!r} hold the same value twice.")

    def index(self, value: Any) -> int:
        """Return the position of `value`, telling 1, 1.0 and True apart where several are choices."""
        equal = [i for i, choice in enumerate(self.choices) if choice is value]
        equal = equal or [i for i, choice in enumerate(self.choices) if _equal(choice, value)]
        if not equal:
            raise ValueError(f"{value!r} is not one of the choices {list(self.choices)!r}.")
        return next((i for i in equal if type(self.choices[i]) is type(value)), equal[0])


def _equal(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    try:
        return bool(first == second) or (first != first and second != second)  # NaN may be a choice
    except (ValueError, RuntimeError):  # tensors, and containers of arrays, have no one truth value
        return False


@stored("binary")
@dataclass(frozen=True)
class Binary:
    """A string of `n` bits, which reaches the objective as an integer array of zeros and ones."""

    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", integer("The number of bits", self.n, 1, MAX_DIMENSION))


Variable = Real | Integer | Categorical | Binary
