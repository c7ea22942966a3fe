"""The ``bayeda report`` command."""

from pathlib import Path
from typing import Annotated

import typer

from bayeda.cli.errors import as_message


def report(
    source: Annotated[Path, typer.Argument(help="A run file, or a study's folder.", show_default=False)],
    out: Annotated[
        Path | None,
        typer.Option(help="The HTML file to write.", show_default="beside the run file, or in the folder"),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
) -> None:
    """Write one self-contained HTML page for a run or a study, with the findings first."""
    import matplotlib

    matplotlib.use("agg")  # no window, and no need of a display
    from bayeda import analysis, studies

    with as_message():
        source = source.expanduser()
        if not source.exists():
            raise FileNotFoundError(f"There is no run file or study folder {source}.")
        if source.suffix.lower() == ".toml":
            raise ValueError(f"{source} is a study file. Run it with `bayeda study`, then give its folder.")
        if source.is_dir():
            page = analysis.report(studies.load(source), out or source / "report.html", title=title)
        else:
            page = analysis.report(source, out or source.with_suffix(".html"), title=title)
    typer.echo(f"Wrote {page}")
