"""Checks of user input, with errors that name the cause."""

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

MAX_DIMENSION = 1_000_000
MAX_CELLS = 200_000_000  # points × variables in one array: 1.6 GB of float64


def unknown(kind: str, name: object, valid: Iterable[str]) -> ValueError:
    """Return the error for a name that is not among `valid`, suggesting the nearest one."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(str(name).lower()[:100], names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(names) or 'none'}.")


def choose(kind: str, name: object, table: Mapping[str, T]) -> T:
    """Look `name` up in `table`, ignoring letter case and the kind of dash."""
    key = name.strip().lower().replace("_", "-") if isinstance(name, str) else None
    if key is None or key not in table:
        raise unknown(kind, name, table)
    return table[key]


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs the package {module!r}, which comes with the {extra!r} extra. "
            f'In a clone of bayeda, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error


def integer(name: str, value: Any, minimum: float = 1, maximum: float = math.inf) -> int:
    """Return `value` as an int within limits. A whole float, such as 1e4, is accepted."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}.")
    whole = int(value)  # type: ignore[call-overload]
    if whole < minimum:
        raise ValueError(f"{name} must be at least {minimum:,}, got {value!r}.")
    if whole > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, got {value!r}.")
    return whole


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """Return `value` as a finite float in [low, high], or in (low, high] when `above` is set."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    result = float(value)
    if not (math.isfinite(result) and low <= result <= high) or (above and result == low):
        interval = f"{'(' if above else '['}{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a finite number in {interval}, got {value!r}.")
    return result


def cells(name: str, count: Any, dim: int, minimum: int = 1) -> int:
    """Return a number of points, refusing one whose array would not fit in memory."""
    return integer(name, count, minimum, MAX_CELLS // dim)


def seed_of(seed: Any) -> int:
    """Return the user's seed, or a fresh one that can be recorded and used again."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return integer("seed", seed, 0)
