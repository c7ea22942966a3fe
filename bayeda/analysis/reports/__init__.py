"""One self-contained HTML page for a run or a study."""

import os
from pathlib import Path
from typing import Any

from bayeda._files import PathLike, atomic, writable
from bayeda.analysis.reading import read
from bayeda.analysis.reports.run import run_page
from bayeda.analysis.reports.study import Study, study_page


def report(result: Any, path: PathLike, *, title: str | None = None) -> Path:
    """Write a page of findings, then plots and settings. It needs no network and runs no script.

    Parameters
    ----------
    result
        A `Result`, the path of a run file, a posterior from `bayeda.fit`, or a study's `Results`.
    path
        The HTML file to write. An earlier one survives any failure.
    title
        The page's heading.
    """
    target = writable(path)
    if isinstance(result, str | os.PathLike):
        source = Path(result).expanduser()
        if source.is_dir():
            raise IsADirectoryError(f"{result} is a folder. For a study, pass bayeda.studies.load(folder).")
        if target.exists() and source.samefile(target):
            raise ValueError(f"The report would overwrite the run file {result}; give it another name.")
    page = study_page(result, title) if isinstance(result, Study) else run_page(read(result), title)
    with atomic(target) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return target
