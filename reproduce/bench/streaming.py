"""Streams

`partial_fit` with 100 atoms of 11×11 and λ = 1, on collages that are made as they are needed.

- **Large images:** 100 of 720×480, one a batch, through the working set with its defaults. That is
  the solver which `slicelib learn` uses. The slice solver, which takes longer, gets the first two.
- **Many images:** 100 and then 1,000 of 64×64, ten a batch, through the working set with only four
  iterations a batch.
  Resident memory can rise by a step of a few megabytes while the live arrays do not grow.
- **Quality:** 30 images of 100×100 from the training photographs, streamed once in pairs, against
  `fit` on all of them for 100 iterations with the same solver. Each dictionary then codes ten
  images of other photographs, by the working set to a duality gap of 0.1%.
"""

import time
from typing import Any

import numpy as np

import slicelib as sl
from reproduce import data, published
from reproduce.bench import inputs
from reproduce.bench.harness import Bench


def run(bench: Bench) -> None:
    smoke = bench.smoke
    large, small = ((24, 36), (12, 12)) if smoke else ((480, 720), (64, 64))
    for solver, count in {"working_set": 3 if smoke else 100, "slice": 2}.items():
        out = bench.measure(stream, smoke, count, large, 1, solver=solver)
        name = f"{inputs.SOLVERS[solver]}, {count} images of {large[1]}×{large[0]}"
        bench.record(f"{name}: peak memory", out["peak_mb"], "MB")
        bench.record(f"{name}: time", out["seconds"], "s")

    counts, options = (10, 100) if smoke else (100, 1000), {"solver": "working_set", "max_iter": 4}
    few, many = (bench.measure(stream, smoke, n, small, 10, **options)["peak_mb"] for n in counts)
    measure = f"peak memory, {counts[1]:,} small images ÷ {counts[0]}"
    bench.record(measure, many / few, note=f"{many:.1f} MB and {few:.1f} MB")

    for solver, name in inputs.SOLVERS.items():
        out = bench.measure(held_out, smoke, solver)
        excess = 100 * (out["streamed"] / out["batch"] - 1)
        note = f"{out['streamed']:,.0f} and {out['batch']:,.0f}"
        measure = f"{name}: held-out objective, streamed above batch"
        bench.record(measure, excess, "%", note=note)


def stream(
    smoke: bool, count: int, shape: tuple[int, int], batch: int, **options: Any
) -> dict[str, Any]:
    """Feed `count` images to `partial_fit`."""
    model, start = inputs.learner(smoke, **options), time.perf_counter()
    for first in range(0, count, batch):
        model.partial_fit([inputs.collage(shape, seed) for seed in range(first, first + batch)])
    return {"seconds": time.perf_counter() - start}


def held_out(smoke: bool, solver: str) -> dict[str, Any]:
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
