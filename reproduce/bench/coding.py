"""Coding with half the pixels missing

One contrast-normalized image of 256×256 (House, with `--data paper`), a fixed dictionary of 100
atoms of 11×11 learned on the training set, λ = 0.1, float32. Each method stops within 0.1% of the
optimum. The optimum is the objective of 25 seconds of the working set in float64, and that run's
duality gap bounds how far off it can be.

SPORCO is treated as in the learning race, with the coding penalties of the same grid. Its second
method is stopped once it has used the time of the first, and every method after two minutes (the
slice solver after 20 seconds). Only a method whose excess is at most 0.1% has arrived.
"""

import time
from typing import Any

import numpy as np

import slicelib as sl
from reproduce import data
from reproduce.bench import inputs
from reproduce.bench.harness import Bench
from reproduce.bench.learning import RIVALS, speedup
from reproduce.rivals import fourier
from reproduce.rivals.objective import cropped_objective

LAM, EXCESS = 0.1, 1e-3
Problem = tuple[np.ndarray, np.ndarray, np.ndarray]  # image, atoms, mask


def run(bench: Bench) -> None:
    name = "House" if bench.source == "paper" else "Photographer"
    (image,) = inputs.normalized([data.inpainting_images(bench.source)[name]])
    image = data.centre(image, 24 if bench.smoke else 256)
    mask = np.random.default_rng(0).random(image.shape) < 0.5
    problem = (image, inputs.dictionary(bench.source, bench.smoke), mask)

    precise = (image.astype(float), *problem[1:])
    best = bench.measure(encode, precise, "working_set", 0, limit=0.5 if bench.smoke else 25)
    note = f"{name}; relative duality gap {best['gap']:.1e}"
    bench.record("optimum", best["objective"], note=note)
    common = (1 + EXCESS) * best["objective"]
    race = {
        "working_set": bench.measure(encode, problem, "working_set", common, limit=120),
        "slice": bench.measure(encode, problem, "slice", common, limit=20),
    }
    limit = 120.0
    for method in ("wohlberg", "heide") if fourier.available() else ():
        race[method] = bench.measure(encode_rival, problem, method, common, limit)
        limit = np.fmin(limit, race[method]["seconds"])

    cells = {
        (inputs.SOLVERS | RIVALS)[method]: {
            "seconds": out["seconds"],
            "iterations": out["iterations"],
            "% above the optimum": 100 * (out["objective"] / best["objective"] - 1),
        }
        for method, out in race.items()
    }
    bench.table("to 0.1% of the optimum", cells, digits=None)
    if not fourier.available():
        bench.skip("the rivals", "they need SPORCO, from the `rivals` extra")
        return
    seconds, reached = (np.min([race[m][key] for m in RIVALS]) for key in ("seconds", "objective"))
    ratio, note = speedup(race["working_set"], seconds, common, [reached])
    measure = "working set: speed against SPORCO's faster method"
    bench.record(measure, ratio, "×", note=note)


def encode(problem: Problem, solver: str, stop: float, limit: float) -> dict[str, Any]:
    """Code with slicelib until the objective is down to `stop`, or for `limit` seconds."""
    image, atoms, mask = problem
    seen = []

    def done(progress: Any) -> bool:
        seen.append(progress.iteration)
        return progress.objective <= stop or progress.seconds > limit

    start = time.perf_counter()
    code = sl.encode(image, atoms, LAM, mask, solver, max_iter=10**6, tol=0, callback=done)
    seconds = time.perf_counter() - start
    objective = cropped_objective([image], atoms, [code.maps()], LAM, mask)
    return {"seconds": seconds, "iterations": len(seen), "objective": objective, "gap": code.gap}


def encode_rival(problem: Problem, method: str, stop: float, limit: float) -> dict[str, Any]:
    """The same with SPORCO."""
    image, atoms, mask = problem
    history = fourier.encode(
        method, image, atoms, LAM, mask, max_iter=10**6, stop=lambda f, t: f <= stop or t > limit
    ).history
    last = {key: values[-1] for key, values in history.items()}
    return last | {"iterations": len(history["objective"])}
