"""Compare the CEC 2005 problems with the organisers' verification vectors.

Usage: python experiments/rsboa/check_vectors.py FOLDER

FOLDER holds test_data_func1.txt to test_data_func14.txt from the repository P-N-Suganthan/CEC2005. Each has
ten points of 50 coordinates, then their ten values.
"""

import argparse
from pathlib import Path

import numpy as np

from bayeda import problems

TOLERANCE = 1e-9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, worst = parser.parse_args().folder, 0.0
    for number in range(1, 15):
        numbers = np.array((folder / f"test_data_func{number}.txt").read_text().split(), dtype=float)
        points, expected = numbers[:500].reshape(10, 50), numbers[500:]
        found = problems.get(f"cec2005-f{number}", dim=50).noise_free(points)
        error = np.abs(found / expected - 1).max()
        worst = np.maximum(worst, error)
        print(f"F{number}: largest relative difference {error:.1e}")
    if not worst <= TOLERANCE:
        raise SystemExit(f"A difference exceeds {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
