"""The checks behind `diagnose`. Each returns a record's finding or None, or raises `NotRecorded`."""

import math
from collections.abc import Iterable
from typing import Any

from bayeda.analysis.reading import Generations, spans

#: The share of generations in which a fault must show. One odd fit among many does a search no harm.
PERSISTENT = 0.15


def persistent(flagged: int, judged: int, share: float = PERSISTENT) -> bool:
    """Return whether a fault shows in enough generations to report."""
    return flagged >= max(min(2, judged), math.ceil(share * judged), 1)


def rounded(value: float) -> str:
    """Return two significant digits, without an exponent where a reader expects none."""
    return f"{float(f'{value:.2g}'):,.0f}" if 10 <= abs(value) < 1e6 else f"{value:.2g}"


def distinct(values: Iterable[float]) -> list[str]:
    """Return numbers with as many digits as it takes to tell them apart."""
    values = list(values)
    written = ([f"{value:.{digits}g}" for value in values] for digits in range(4, 18))
    return next(texts for texts in written if len(set(texts)) == len(set(values)))


def occurrence(flagged: Generations, judged: Generations, noun: str = "recorded") -> dict[str, Any]:
    """Return the ``generations`` and ``when`` of a finding."""
    count = f" ({len(flagged)} of {len(judged)} {noun})" if len(judged) > 1 else ""
    when = f"generation{'s' if len(flagged) > 1 else ''} {spans(flagged, judged)}{count}"
    return {"generations": tuple(map(int, flagged)), "when": when}
