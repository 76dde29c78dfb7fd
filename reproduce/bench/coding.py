"""Coding with half the pixels missing

One 256×256 image (House, with `--data paper`), atoms learned on the ten above, λ = 0.1. Each method
stops within 0.1% of the optimum, for which a long run of the working set in float64 stands in.
Wohlberg's coder races, having beaten Heide et al.'s in tuning.
"""

import time
from typing import TYPE_CHECKING

import numpy as np

import slicelib as sl
from reproduce import data
from reproduce.bench import inputs, race
from reproduce.bench.harness import Bench
from reproduce.bench.process import Figures
from reproduce.rivals import fourier
from reproduce.rivals.objective import cropped_objective

if TYPE_CHECKING:
    from slicelib.solvers.progress import Progress

LAM, EXCESS = 0.1, 1e-3
LIMIT = 90.0  # seconds
Problem = tuple[np.ndarray, np.ndarray, np.ndarray]  # image, atoms, mask


def run(bench: Bench) -> None:
    name = "House" if bench.source == "paper" else "Photographer"
    (image,) = inputs.normalized([data.inpainting_images(bench.source)[name]])
    image = data.centre(image, 24 if bench.smoke else 256)
    mask = np.random.default_rng(0).random(image.shape) < 0.5
    problem = (image, inputs.dictionary(bench.source, bench.smoke), mask)

    precise = (image.astype(float), *problem[1:])
    best = bench.measure(encode, precise, "working_set", 0, limit=0.5 if bench.smoke else 10)
    bench.record("relative duality gap of the long run", best["gap"])
    target = (1 + EXCESS) * best["objective"]

    rivals, limit = {}, LIMIT
    if fourier.available():
        out = rivals["SPORCO: Wohlberg"] = bench.measure(encode_rival, problem, target)
        limit = float(np.fmin(limit, max(out["seconds"], 5)))  # whoever takes longer has lost
    ours = {
        label: bench.measure(race.median, encode, problem, solver, target, limit)
        for solver, label in inputs.SOLVERS.items()
    }
    cells = {method: race.seconds(out, target) for method, out in (ours | rivals).items()}
    bench.table("to 0.1%", {"seconds": cells}, digits=None)
    if not rivals:
        bench.skip("SPORCO", race.NEEDS_SPORCO)
    race.compare(bench, f"coding, masked {name}", ours, rivals, target)


def encode(problem: Problem, solver: str, target: float, limit: float) -> Figures:
    """Code with slicelib until the objective is down to `target`, or for `limit` seconds."""
    image, atoms, mask = problem

    def done(progress: "Progress") -> bool:
        return progress.objective <= target or progress.seconds > limit

    start = time.perf_counter()
    code = sl.encode(image, atoms, LAM, mask, solver, max_iter=10**6, tol=0, callback=done)
    seconds = time.perf_counter() - start
    objective = cropped_objective([image], atoms, [code.maps()], LAM, mask)
    return {"seconds": seconds, "objective": objective, "gap": code.gap}


def encode_rival(problem: Problem, target: float) -> Figures:
    """The same with SPORCO."""
    image, atoms, mask = problem

    def done(objective: float, seconds: float) -> bool:
        return objective <= target or seconds > LIMIT

    result = fourier.encode("wohlberg", image, atoms, LAM, mask, max_iter=10**6, stop=done)
    return race.end_of(result.history)
