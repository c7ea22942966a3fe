"""How time and memory grow with the population, the variables and the generations."""

import resource
import time
import tracemalloc

import numpy as np
import torch

import bayeda


def run(name, population, dim, generations, **options):
    """Run on random values, so that the search never converges."""
    noise = np.random.default_rng(0)
    algorithm = bayeda.preset(name, population=population, stopping=lambda posterior: None, restarts=None)
    limits = {"generations": generations, "vectorized": True, "seed": 0, **options}
    return bayeda.minimize(lambda x: noise.random(len(x)), [(-5, 5)] * dim, algorithm, **limits)


def cost(*case):
    began = time.process_time()
    run(*case)
    seconds = time.process_time() - began
    tracemalloc.start()
    run(*case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


if __name__ == "__main__":
    torch.set_num_threads(1)
    clock = {}

    def read_clock(result):
        if result.nit in (1000, 11_000, 90_000, 100_000):
            clock[result.nit] = time.process_time()

    run("bayeda-cg", 100, 10, 100_000, callback=read_clock)
    ratio = (clock[100_000] - clock[90_000]) / (clock[11_000] - clock[1000])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"100,000 generations: {megabytes:.0f} MB at most; the last 10,000 take {ratio:.2f} of the first")

    print("\n| preset | ten times the | time | peak memory |\n|---|---|---:|---:|")
    for name, base in (("bayeda-cg", (500, 50, 100)), ("auto", (40, 300, 100))):
        before = cost(name, *base)
        for axis, label in enumerate(("population", "variables", "generations")):
            growth = cost(name, *(size * (10 if at == axis else 1) for at, size in enumerate(base))) / before
            print(f"| `{name}` | {label} ({base[axis]}) | {growth[0]:.1f} | {growth[1]:.1f} |")
