"""Large images

The large images are collages of the open photographs. The ten-iteration runs stop long before
convergence, but memory follows the number of non-zeros, which peaks early. "Peak reached" compares
the most non-zeros in 10 iterations and in 30, on 0.2 megapixels.
"""

import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import slicelib as sl
from reproduce import data, published
from reproduce.bench import inputs, race
from reproduce.bench.harness import Bench
from reproduce.bench.process import Figures
from slicelib import cli

if TYPE_CHECKING:
    from slicelib.solvers.progress import Progress

N_ITER, LONG_RUN, GAP = 10, 30, 1e-3


def run(bench: Bench) -> None:
    smoke, atoms = bench.smoke, inputs.dictionary(bench.source, bench.smoke)
    bench.job("`slicelib learn` 512×512 gray", bench.measure(learn_command, smoke))
    out = bench.measure(encode, atoms, "working_set", (40, 40) if smoke else (1000, 1000), 300, GAP)
    bench.job("`encode` 1 megapixel to a 0.1% gap, working set", out)
    if out["gap"] > GAP:
        bench.record("gap at which coding a megapixel stopped", out["gap"])

    tile, photograph = ((30, 30), (90, 120)) if smoke else ((450, 450), (3000, 4000))
    out = bench.measure(encode, atoms, "working_set", photograph)
    bench.job(f"`encode` 12 megapixels, {N_ITER} iterations, working set", out)
    cells = {}
    for solver, name in inputs.SOLVERS.items():
        small = bench.measure(race.median, encode, atoms, solver, tile)
        medium = bench.measure(encode, atoms, solver, tile, copies=(2, 5))
        long = bench.measure(encode, atoms, solver, tile, LONG_RUN)
        cells[name] = {
            "seconds, 0.2 megapixels": small["seconds"],
            "seconds, ten copies": medium["seconds"],
            "their peak MB": medium["peak_mb"],
            "peak reached, %": 100 * small["nonzeros"] / long["nonzeros"],
        }
    bench.table(f"{N_ITER} iterations", cells, digits=None)


def learn_command(smoke: bool) -> Figures:
    """`slicelib learn` with its defaults, on Photographer."""
    with tempfile.TemporaryDirectory() as folder:
        image, model = Path(folder) / "image.png", Path(folder) / "model.npz"
        sl.write_image(image, data.centre(data.photograph("Photographer"), 24 if smoke else 512))
        tiny = ["--n-atoms", "4", "--atom-size", "5"] if smoke else []
        start = time.perf_counter()
        if status := cli.main(["learn", str(image), "--output", str(model), *tiny]):
            raise RuntimeError(f"slicelib learn ended with status {status}")
        return {"seconds": time.perf_counter() - start}


def encode(
    atoms: np.ndarray,
    solver: str,
    shape: tuple[int, int],
    n_iter: int = N_ITER,
    tol: float = 0,
    copies: tuple[int, int] = (1, 1),
) -> Figures:
    """Code a collage of `shape`, repeated `copies` times down and across."""
    image = np.tile(inputs.collage(shape, seed=0), copies)
    nonzeros = []

    def count(progress: "Progress") -> None:
        nonzeros.append(progress.nonzeros)

    start = time.perf_counter()
    code = sl.encode(
        image, atoms, published.LAM, solver=solver, max_iter=n_iter, tol=tol, callback=count
    )
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "nonzeros": max(nonzeros), "gap": code.gap if tol else np.nan}
