"""Tools for trying out a prior, a model or an inference scheme before searching with it.

Each returns a `Report`, which prints as a table and has a ``plot()``.
"""

from bayeda.workbench.calibration import calibrate
from bayeda.workbench.data import selected
from bayeda.workbench.loo import compare_models
from bayeda.workbench.power import sensitivity
from bayeda.workbench.prior import prior_predictive
from bayeda.workbench.report import Report
from bayeda.workbench.side_by_side import compare_priors, compare_schemes

__all__ = [
    "Report",
    "calibrate",
    "compare_models",
    "compare_priors",
    "compare_schemes",
    "prior_predictive",
    "selected",
    "sensitivity",
]
