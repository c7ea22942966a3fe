"""The cost of a generation beside EvoTorch's CEM and pycma. Needs ``pip install evotorch cma threadpoolctl``.

Each peer runs in this process, on one thread and in float64, in turns with bayeda, whose recording is on.
"""

import logging
import time

import cma
import numpy as np
import torch
from evotorch import Problem
from evotorch.algorithms import CEM
from threadpoolctl import threadpool_limits

import bayeda

ROUNDS, GENERATIONS = 7, 100


def sphere(x):
    return (x * x).sum(-1)


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(1)


def ours(name, function, population, dim, seed):
    algorithm = bayeda.preset(name, population=population)
    limits = {"generations": GENERATIONS, "vectorized": True, "seed": seed}
    return lambda: bayeda.minimize(function, [(-5, 5)] * dim, algorithm, **limits).nit


def evotorch(function, population, dim, seed):
    settings = {"solution_length": dim, "initial_bounds": (-5, 5), "dtype": torch.float64, "seed": seed}
    problem = Problem("min", function, vectorized=True, **settings)
    search = CEM(problem, popsize=population, parenthood_ratio=0.5, stdev_init=2.0)
    return lambda: search.run(GENERATIONS) or GENERATIONS


def pycma(function, population, dim, seed, bounds=(-5, 5)):
    options = {"popsize": population, "seed": seed + 1, "bounds": list(bounds), "verbose": -9}
    search = cma.CMAEvolutionStrategy(np.zeros(dim), 2, options)

    def run():
        for _ in range(GENERATIONS):
            points = search.ask()
            search.tell(points, function(np.array(points)).tolist())
            search.stop()
        return GENERATIONS

    return run


def pycma_unbounded(*case):
    return pycma(*case, bounds=(None, None))


def milliseconds(run):
    began = time.process_time()
    generations = run()
    return 1e3 * (time.process_time() - began) / generations


if __name__ == "__main__":
    logging.disable(logging.INFO)
    torch.set_num_threads(1)
    threadpool_limits(1)
    cases = [("bayeda-cg", evotorch, sphere, *size) for size in ((100, 10), (2000, 10), (1000, 100))]
    sizes = (10, 10), (100, 10), (18, 100), (200, 100)
    cases += [("auto", peer, rosenbrock, *size) for peer in (pycma, pycma_unbounded) for size in sizes]
    print("| preset | peer | population × variables | ms | peer's ms | ratio |\n|---|---|---|---:|---:|---:|")
    for name, peer, *case in cases:
        times = [[milliseconds(ours(name, *case, s)), milliseconds(peer(*case, s))] for s in range(ROUNDS)]
        own, other = np.median(times, axis=0)
        figures = f"{own:.2f} | {other:.2f} | {own / other:.2f}"
        print(f"| `{name}` | {peer.__name__} | {case[1]} × {case[2]} | {figures} |")
