"""Kill a checkpointing run at random moments, and check that each checkpoint resumes to the same result."""

import os
import signal
import tempfile
import time
from pathlib import Path

import numpy as np

import bayeda

KILLS, GENERATIONS = 50, 40
PROBLEM = bayeda.problems.get("rastrigin", dim=5)


def search(**arguments):
    return bayeda.minimize(
        PROBLEM, PROBLEM.space, generations=GENERATIONS, vectorized=True, seed=0, **arguments
    )


def kill_a_run(path, generation, delay):
    """Start a run in a child process, and kill it `delay` seconds after it ends `generation`."""
    reading, writing = os.pipe()
    if not (child := os.fork()):

        def after_generation(result):
            if result.nit == generation:
                os.write(writing, b".")
            if result.nit >= generation:  # far more saves than a run makes, so that many kills land in one
                bayeda.Optimizer.load(path).save(path)

        try:
            search(checkpoint=path, callback=after_generation)
            time.sleep(60)
        finally:
            os._exit(1)
    os.close(writing)
    os.read(reading, 1)
    os.close(reading)
    time.sleep(delay)
    os.kill(child, signal.SIGKILL)
    return os.waitpid(child, 0)[1] == signal.SIGKILL


if __name__ == "__main__":
    rng, expected = np.random.default_rng(0), search()
    same = mid_write = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "search.ckpt")
        for _ in range(KILLS):
            killed = kill_a_run(path, rng.integers(1, GENERATIONS - 10), rng.uniform(0, 0.03))
            mid_write += len(os.listdir(folder)) > 1
            saved = path.is_file()
            same += killed and saved and np.array_equal(search(checkpoint=path).points, expected.points)
            path.unlink()
        stray = len(os.listdir(folder))
    print(f"{same} of {KILLS} resumed to the uninterrupted result; {stray} stray files")
    print(f"{mid_write} were killed while writing")
