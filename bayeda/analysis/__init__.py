"""Results, run files, diagnostics, plots and reports. Nothing here imports torch.

Names load on first use, so that a search does not wait for xarray or matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayeda.analysis.findings import Diagnosis, Finding
    from bayeda.analysis.reading import at_generation
    from bayeda.analysis.reports import report

_HOMES = {"Diagnosis": "findings", "Finding": "findings", "at_generation": "reading", "report": "reports"}

__all__ = ["Diagnosis", "Finding", "at_generation", "report"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
