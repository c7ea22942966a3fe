"""Many runs from one TOML file: execution, statistics, tables and figures.

Importing this package and reading a study's folder load no torch.
"""

from bayeda.studies.formats import Table
from bayeda.studies.reading import StudyError
from bayeda.studies.results import Results, load
from bayeda.studies.runner import run

__all__ = ["Results", "StudyError", "Table", "load", "run"]
