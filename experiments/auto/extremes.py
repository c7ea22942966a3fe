"""The default algorithm on a slope from a tiny starting region, and on a Sphere of 1000 variables."""

import resource
import time

import numpy as np

import bayeda

slope = bayeda.Space([bayeda.Real(-np.inf, np.inf, start=(0, 1e-9))] * 10)
runs = [bayeda.minimize(lambda x: x.sum(1), slope, vectorized=True, target=-1e6, seed=s) for s in range(10)]
reached, most = sum(run.success for run in runs), max(run.nfev for run in runs)
print(f"slope: {reached} of 10 runs reach -1e6, in at most {most} evaluations")

sphere, began = bayeda.problems.get("sphere", dim=1000, shift=True), time.process_time()
result = bayeda.minimize(sphere, sphere.space, vectorized=True, target=1e-8, seed=0)
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"sphere: {result.fun:.1e} after {result.nfev:,} evaluations")
print(f"        {time.process_time() - began:.0f} s, {megabytes:.0f} MB at most")
