"""The ``bayeda study`` command."""

import pytest
import typer
from typer.testing import CliRunner

from bayeda.cli.study import study

STUDY = """
    study = { runs = 2, budget = 20 }
    problems = [{ objective = "my.py:loss", bounds = [0, 1], dim = 2 }]
    algorithms = ["random-search"]
"""


@pytest.fixture
def command(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(study)

    def command(body, *arguments):
        write(f"def loss(x):\n    {body}", "my.py")
        return CliRunner(charset="cp1252").invoke(
            app, [str(write(STUDY, "trial.toml")), "--no-figures", *arguments]
        )

    return command


def test_it_prints_the_table_and_fills_the_default_folder(command, untimed, tmp_path):
    result = command("return 1.25")
    assert result.exit_code == 0
    assert "1.25" in result.output
    assert "2 of 2 runs are finished" in result.output
    assert [row["best"] for row in untimed(tmp_path / "out" / "trial")] == ["1.25", "1.25"]


@pytest.mark.parametrize(
    ("body", "arguments", "status", "message"),
    [
        ("return 1e999", [], 0, "no feasible point"),  # its table holds ∞, which the code page lacks
        ("return 1 / 0", [], 1, "ZeroDivisionError"),
        ("raise KeyboardInterrupt", [], 130, "the same command resumes"),
        ("return (", [], 2, "SyntaxError"),
        ("return 1", ["--only", "random"], 2, "Did you mean 'random-search'"),
        ("return 1", ["--workers", "0"], 2, "workers must be at least 1"),
        ("return 1", ["--workers", "1", "--scheduler", "x"], 2, "not both"),
        ("return 1", ["--out", "my.py"], 2, "is a file"),
    ],
)
def test_trouble_gives_a_message_and_a_status(command, body, arguments, status, message):
    result = command(body, *arguments)
    assert (result.exit_code, message in result.output) == (status, True), result.output
