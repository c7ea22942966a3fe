"""Calibrate a variogram to the terrain of the Jacksboro fault, an elevation grid that matplotlib ships.

A variogram is half the mean squared difference in height between points a given distance apart. The
model is a powered exponential with one range from west to east and another from south to north.

    bayeda run --objective experiments/calibration/variogram.py:loss \\
        --space experiments/calibration/space.toml

Run as a script, this file prints SciPy's least-squares optimum for comparison.
"""

import numpy as np
from matplotlib.cbook import get_sample_data

KILOMETRES_PER_DEGREE = 111.2


def measure():
    """Return lags east and north in kilometres, and the semivariance at each in square metres."""
    with get_sample_data("jacksboro_fault_dem.npz") as grid:
        height = grid["elevation"].astype(float)
        north = float(grid["dy"]) * KILOMETRES_PER_DEGREE
        east = float(grid["dx"]) * KILOMETRES_PER_DEGREE * np.cos(np.radians(grid["ymin"]))
    rows = []
    for lag in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96):
        rows.append((lag * east, 0.0, np.mean((height[:, lag:] - height[:, :-lag]) ** 2) / 2))
        rows.append((0.0, lag * north, np.mean((height[lag:] - height[:-lag]) ** 2) / 2))
    return np.array(rows).T


EAST, NORTH, SEMIVARIANCE = measure()


def residuals(sill, range_east, range_north, power):
    distance = np.hypot(EAST / range_east, NORTH / range_north)
    return np.log(-sill * np.expm1(-(distance**power)) / SEMIVARIANCE)


def loss(parameters):
    """The sum of squared errors in the logarithm of the semivariance."""
    return np.sum(residuals(**parameters) ** 2)


def least_squares():
    from scipy import optimize

    return optimize.least_squares(
        lambda x: residuals(*x), [1e4, 1, 1, 1], bounds=(0, np.inf), x_scale="jac", ftol=1e-14, xtol=1e-14
    )


if __name__ == "__main__":
    fit = least_squares()
    print(f"SciPy's least squares: {2 * fit.cost} at {fit.x}")
