import os

for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")  # the test processes already use every core
os.environ.setdefault("MPLBACKEND", "Agg")

import subprocess  # noqa: E402
import sys  # noqa: E402
from pathlib import Path  # noqa: E402

import pytest  # noqa: E402

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def student_t():
    from bayeda._files import load_object

    return load_object(ROOT / "models" / "student_t.py")


@pytest.fixture
def python(tmp_path):
    """Runs a program in a new interpreter, in the test's folder, and returns what it printed."""

    def run(program, *arguments):
        (tmp_path / "program.py").write_text(program)
        command = [sys.executable, "program.py", *map(str, arguments)]
        environment = {**os.environ, "PYTHONPATH": str(ROOT)}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
