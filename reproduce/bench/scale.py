"""Large images

Coding with 100 atoms of 11×11 learned on the training set, λ = 1, float32, timed around the whole
call to `encode`. The images are collages of squares cut from the open photographs at full
resolution. The 2-megapixel one is the 0.2-megapixel one ten times over, so that only the size
differs; the small one's time is the median of three.

These runs stop long before convergence, after 10 iterations. Memory follows the number of
non-zeros, which rises to a peak early on and then falls. "Share of the peak" checks that the runs
get there: it compares the most non-zeros in 10 iterations and in 30, on the small image.
"""

import time
from typing import Any

import numpy as np

import slicelib as sl
from reproduce import published
from reproduce.bench import inputs
from reproduce.bench.harness import Bench

N_ITER, LONG_RUN = 10, 30


def run(bench: Bench) -> None:
    atoms = inputs.dictionary(bench.source, bench.smoke)
    tile, photograph = ((30, 30), (90, 120)) if bench.smoke else ((450, 450), (3000, 4000))
    for solver, name in inputs.SOLVERS.items():
        small = bench.measure(encode, atoms, solver, N_ITER, tile, repeats=3)
        medium = bench.measure(encode, atoms, solver, N_ITER, tile, copies=(2, 5))
        large = bench.measure(encode, atoms, solver, N_ITER, photograph)
        long = bench.measure(encode, atoms, solver, LONG_RUN, tile)
        cells = {
            f"{out['megapixels']:.2g} megapixels": {
                "seconds": out["seconds"],
                "peak MB": out["peak_mb"],
            }
            for out in (small, medium, large)
        }
        bench.table(name, cells, digits=None)
        ratio = medium["seconds"] / small["seconds"]
        bench.record(f"{name}: time for ten times the pixels", ratio, "×")
        bench.record(f"{name}: peak memory, 2 megapixels", medium["peak_mb"], "MB")
        bench.record(f"{name}: peak memory, 12 megapixels", large["peak_mb"], "MB")
        share = 100 * small["nonzeros"] / long["nonzeros"]
        bench.record(f"{name}: share of the peak of non-zeros reached", share, "%")


def encode(
    atoms: np.ndarray,
    solver: str,
    n_iter: int,
    shape: tuple[int, int],
    copies: tuple[int, int] = (1, 1),
    repeats: int = 1,
) -> dict[str, Any]:
    """Code a collage of `shape`, repeated `copies` times down and across."""
    image = np.tile(inputs.collage(shape, seed=0), copies)
    times, nonzeros = [], []

    def count(progress: Any) -> None:
        nonzeros.append(progress.nonzeros)

    for _ in range(repeats):
        start = time.perf_counter()
        sl.encode(
            image, atoms, published.LAM, solver=solver, max_iter=n_iter, tol=0, callback=count
        )
        times.append(time.perf_counter() - start)
    return {"megapixels": image.size / 1e6, "seconds": np.median(times), "nonzeros": max(nonzeros)}
