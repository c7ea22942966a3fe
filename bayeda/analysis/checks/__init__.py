"""The checks behind `diagnose`. Each takes a record and returns a finding or None, or raises `NotRecorded`."""

import math
from collections.abc import Sequence
from typing import Any

from bayeda.analysis.reading import spans

#: The share of generations in which a fault must show. One odd fit among many does a search no harm.
PERSISTENT = 0.15


def persistent(flagged: int, judged: int, share: float = PERSISTENT) -> bool:
    """Return whether a fault shows in enough generations to report."""
    return flagged >= max(min(2, judged), math.ceil(share * judged), 1)


def occurrence(flagged: Sequence[int], judged: Sequence[int], noun: str = "recorded") -> dict[str, Any]:
    """Return the ``generations`` and ``when`` of a finding."""
    count = f" ({len(flagged)} of {len(judged)} {noun})" if len(judged) > 1 else ""
    when = f"generation{'s' if len(flagged) > 1 else ''} {spans(flagged, judged)}{count}"
    return {"generations": tuple(map(int, flagged)), "when": when}
