"""A space of variables, and the three forms that a point takes.

user     what the objective gets: an array, or a dict for a named space
numeric  a float array in the variables' own units, with a category as its index
encoded  what models see: logarithms for log scales, and integers not yet rounded
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeda._checks import MAX_DIMENSION, integer, unknown
from bayeda._codec import stored
from bayeda.spaces.variables import Binary, Categorical, Integer, Real, Variable


def _variable(label: str, entry: Any) -> Variable:
    if isinstance(entry, Variable):
        return entry
    if (
        isinstance(entry, str | Mapping | set)
        or not isinstance(entry, Iterable)
        or len(pair := tuple(entry)) != 2
    ):
        raise TypeError(
            f"Variable {label} must be a (low, high) pair of bounds, Real, Integer, Categorical or Binary, "
            f"got {entry!r}. One variable is written [(low, high)]."
        )
    try:
        return Real(*pair)
    except (TypeError, ValueError) as error:
        raise type(error)(f"Variable {label}: {error}") from None


def _row(variable: Variable) -> tuple[float, ...]:
    """Return the numeric bounds, encoded bounds, encoded start range and number of levels."""
    if isinstance(variable, Real):
        edges = (variable.low, variable.high, *(variable.start or (variable.low, variable.high)))
        encoded = [math.log(e) if e > 0 else -math.inf for e in edges] if variable.log else edges
        return (variable.low, variable.high, *encoded, 0)
    if isinstance(variable, Integer):
        low, high = variable.low, variable.high
    else:
        low, high = 0, len(variable.choices) - 1 if isinstance(variable, Categorical) else 1
    return (low, high, low - 0.5, high + 0.5, low - 0.5, high + 0.5, high - low + 1)


@stored("space")
@dataclass(repr=False)
class Space:
    """The variables of a problem.

    Parameters
    ----------
    variables
        A dict of variables, for an objective that takes a dict; or a list of them, for one that takes an
        array. A ``(low, high)`` pair stands for a `Real`.

    Attributes
    ----------
    dim : int
        The number of coordinates; ``Binary(n)`` has n.
    names : list of str
        A label for each coordinate.
    kinds : ndarray of str
        "real", "integer", "categorical" or "binary" for each coordinate.
    levels : ndarray of int
        How many values a discrete coordinate has; 0 for a real one.
    ordered : ndarray of bool
        True for real and integer coordinates, False for bits and categories.
    continuous : bool
        All variables are real.
    lower, upper : ndarray
        Encoded bounds, possibly infinite. Each discrete value owns an interval of width 1.
    start_lower, start_upper, width : ndarray
        The finite, encoded range of the first population, and its width.
    """

    variables: Mapping[str, Any] | Sequence[Any]

    def __post_init__(self) -> None:
        self.named = isinstance(self.variables, Mapping)
        given = self.variables
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise TypeError(f"A Space takes a dict or a list of variables, got {given!r}.")
        entries = given if isinstance(given, Mapping) else {f"x{i}": v for i, v in enumerate(given)}
        if not entries:
            raise ValueError("The space is empty: give the bounds of at least one variable.")
        if not all(isinstance(name, str) and name for name in entries):
            raise TypeError(f"The names of variables must be text, got {list(entries)!r}.")
        self._by_name = {name: _variable(name, entry) for name, entry in entries.items()}
        parts = list(self._by_name.values())
        if not self.named and any(isinstance(part, Categorical) for part in parts):
            raise TypeError('A Categorical needs a named space: bayeda.Space({"kind": Categorical(...)}).')
        self.variables = self._by_name if self.named else parts

        counts = [part.n if isinstance(part, Binary) else 1 for part in parts]
        self.dim = integer("The number of variables", sum(counts), 1, MAX_DIMENSION)
        table = np.repeat(np.array([_row(part) for part in parts], dtype=float), counts, axis=0).T.copy()
        self._low, self._high, self.lower, self.upper, self.start_lower, self.start_upper = table[:6]
        self.width = self.start_upper - self.start_lower
        self.levels = table[6].astype(np.int64)
        self.kinds = np.repeat([type(part).__name__.lower() for part in parts], counts)
        self._log = np.repeat([isinstance(part, Real) and part.log for part in parts], counts)
        self.ordered = np.isin(self.kinds, ("real", "integer"))
        self.continuous = not self.levels.any()
        self._plain = self.continuous and not self._log.any()
        self.names = [f"x{i}" for i in range(self.dim)]
        if self.named:
            for name, part, at in self._layout():
                labels = [f"{name}[{i}]" for i in range(part.n)] if isinstance(part, Binary) else [name]
                self.names[at : at + len(labels)] = labels
            if len(set(self.names)) < self.dim:
                twice = next(name for name, count in Counter(self.names).items() if count > 1)
                raise ValueError(f"{twice!r} names both a variable and one bit of a Binary; rename one.")

    def __repr__(self) -> str:
        return f"Space({self.variables!r})"

    def __len__(self) -> int:
        return self.dim

    def _layout(self) -> Iterator[tuple[str, Variable, int]]:
        at = 0
        for name, part in self._by_name.items():
            yield name, part, at
            at += part.n if isinstance(part, Binary) else 1

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw encoded points uniformly from the start range. Bits and categories are whole numbers."""
        points = self.start_lower + self.width * rng.random((n, self.dim))
        if not self.ordered.all():
            points = np.where(self.ordered, points, np.clip(np.rint(points) + 0.0, self._low, self._high))
        return points

    @cached_property
    def halves(self) -> "tuple[Space | None, Space | None]":
        """The space of the ordered variables, and that of the others; None where there are none."""
        halves: tuple[dict[str, Variable], ...] = ({}, {})
        for name, part, at in self._layout():
            halves[not self.ordered[at]][name] = part
        first, second = (Space(h if self.named else list(h.values())) if h else None for h in halves)
        return first, second

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        """Turn encoded points that lie within the bounds into numeric ones."""
        if self._plain:
            return encoded
        numeric = np.where(self.levels > 0, np.rint(encoded) + 0.0, encoded)  # + 0.0 clears a minus zero
        numeric[..., self._log] = np.exp(np.clip(encoded[..., self._log], -700, 700))
        return np.clip(numeric, self._low, self._high)

    def encode(self, numeric: np.ndarray) -> np.ndarray:
        """Turn numeric points into encoded ones."""
        encoded = np.array(numeric, dtype=float)
        encoded[..., self._log] = np.log(np.maximum(encoded[..., self._log], np.finfo(float).tiny))
        return encoded

    def to_user(self, numeric: np.ndarray) -> Any:
        """Return fresh copies of `(n, d)` numeric points: an array, or a list of dicts."""
        if not self.named:
            return numeric.astype(np.int64 if self.levels.all() else float)
        columns = [
            list(column) if column.ndim > 1 else column.tolist() for column in self.to_batch(numeric).values()
        ]
        return [dict(zip(self._by_name, row, strict=True)) for row in zip(*columns, strict=True)]

    def to_batch(self, numeric: np.ndarray) -> Any:
        """Return the argument of a vectorised objective: an `(n, d)` array, or a dict of columns."""
        if not self.named:
            return self.to_user(numeric)
        columns = {}
        for name, part, at in self._layout():
            column = numeric[:, at : at + part.n] if isinstance(part, Binary) else numeric[:, at]
            column = column.astype(float if isinstance(part, Real) else np.int64)
            if isinstance(part, Categorical):
                column = np.fromiter(part.choices, dtype=object)[column]
            columns[name] = column
        return columns

    def from_user(self, points: Any, what: str = "points", *, check_bounds: bool = True) -> np.ndarray:
        """Return one point or several, as a user writes them, as a checked `(n, d)` numeric array."""
        if isinstance(points, Mapping):
            points = [points]
        elif isinstance(points, Iterator):  # which the checks below would use up
            points = list(points)
        if self.named:
            if not isinstance(points, Iterable) or not all(isinstance(p, Mapping) for p in points):
                raise TypeError(
                    f"In a named space, {what} must be dicts with the keys {list(self._by_name)}."
                )
            points = [self._flatten(point, what) for point in points]
        try:
            numeric = np.array(points, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what} must be numbers of shape (n, {self.dim}): {error}") from None
        if numeric.ndim < 2 and (numeric.size in (0, self.dim) or self.dim == 1):
            numeric = numeric.reshape(-1, self.dim)
        if numeric.ndim != 2 or numeric.shape[1] != self.dim:
            raise ValueError(f"{what} must have shape ({self.dim},) or (n, {self.dim}), got {numeric.shape}.")
        legal = np.isfinite(numeric)
        if check_bounds:
            legal &= (numeric >= self._low) & (numeric <= self._high)
            legal &= (self.levels == 0) | (numeric == np.rint(numeric))
        if not legal.all():
            row, at = np.argwhere(~legal)[0]
            raise ValueError(
                f"{what}: {self.names[at]} = {numeric[row, at]} in point {row} is not a finite "
                f"{self.kinds[at]} value within the bounds [{self._low[at]:g}, {self._high[at]:g}]."
            )
        return numeric

    def _flatten(self, point: Mapping[str, Any], what: str) -> list[Any]:
        for name in point:
            if name not in self._by_name:
                raise unknown(f"variable in {what}:", name, self._by_name)
        row: list[Any] = []
        for name, part in self._by_name.items():
            if name not in point:
                raise ValueError(f"{what}: a point lacks the variable {name!r}.")
            try:
                value = part.index(point[name]) if isinstance(part, Categorical) else point[name]
            except ValueError as error:
                raise ValueError(f"{what}: {name} = {error}") from None
            if np.size(value) != (size := part.n if isinstance(part, Binary) else 1):
                raise ValueError(f"{what}: {name} must hold {size} value(s), got {value!r}.")
            row.extend(np.ravel(value))
        return row


def as_space(space: Any) -> Space:
    """Return any accepted description of a space as a `Space`."""
    if isinstance(space, Space):
        return space
    if isinstance(space, Variable):
        return Space([space])
    if hasattr(space, "lb") and hasattr(space, "ub"):  # scipy.optimize.Bounds
        return Space(list(zip(*np.broadcast_arrays(np.ravel(space.lb), np.ravel(space.ub)), strict=True)))
    if isinstance(space, str) or not isinstance(space, Iterable):
        raise TypeError(
            f"space must be a list of (low, high) bounds, Bounds, Binary or Space, got {space!r}."
        )
    return Space(space if isinstance(space, Mapping) else list(space))
