"""Streams

`partial_fit` on collages, made as they are needed. The test of memory streams 64×64 images, ten a
batch. The test of quality streams 30 images of 100×100 once, in pairs, and compares with 100
iterations of `fit` on them all, by coding images of other photographs.
"""

import time

import numpy as np

import slicelib as sl
from reproduce import data, published
from reproduce.bench import inputs
from reproduce.bench.harness import Bench
from reproduce.bench.process import Figures


def run(bench: Bench) -> None:
    smoke = bench.smoke
    large, small = ((24, 36), (12, 12)) if smoke else ((480, 720), (64, 64))
    count = 3 if smoke else 10
    out = bench.measure(stream, smoke, count, large, 1, solver="working_set")
    bench.job(f"`partial_fit` {count} images of {large[1]}×{large[0]}, working set", out)

    counts, options = (10, 100) if smoke else (100, 1000), {"solver": "working_set", "max_iter": 4}
    few, many = (bench.measure(stream, smoke, n, small, 10, **options)["peak_mb"] for n in counts)
    bench.record(f"peak memory, {counts[1]:,} images ÷ {counts[0]}", many / few, "×")

    for solver, name in inputs.SOLVERS.items():
        out = bench.measure(held_out, smoke, solver)
        excess = 100 * (out["streamed"] / out["batch"] - 1)
        bench.record(f"held-out objective above `fit`'s, {name}", excess, "%")


def stream(
    smoke: bool, count: int, shape: tuple[int, int], batch: int, **options: object
) -> Figures:
    """Feed `count` images to `partial_fit`."""
    model, start = inputs.learner(smoke, tol=0, **options), time.perf_counter()
    for first in range(0, count, batch):
        model.partial_fit([inputs.collage(shape, seed) for seed in range(first, first + batch)])
    return {"seconds": time.perf_counter() - start}


def held_out(smoke: bool, solver: str) -> Figures:
    """The objectives of a streamed and of a batch dictionary on images that neither has seen."""
    count, shape, n_iter = (6, (20, 20), 10) if smoke else (30, (100, 100), 100)
    seen = [inputs.collage(shape, seed, data.TRAINING) for seed in range(count)]
    unseen = [inputs.collage(shape, seed, data.TEST) for seed in range(count // 3)]
    streamed = inputs.learner(smoke, solver=solver)
    for first in range(0, count, 2):
        streamed.partial_fit(seen[first : first + 2])
    batch = inputs.learner(smoke, solver=solver, max_iter=n_iter, tol=0).fit(seen)

    def objective(atoms: np.ndarray) -> float:
        return sum(
            sl.encode(x, atoms, published.LAM, solver="working_set").objective for x in unseen
        )

    return {"streamed": objective(streamed.atoms_), "batch": objective(batch.atoms_)}
