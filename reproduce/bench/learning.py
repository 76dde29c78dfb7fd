"""Learning, against the Fourier rivals

Ten contrast-normalized images of 100×100 (Fruit, with `--data paper`), 100 atoms of 11×11, λ = 1,
float32. One function, which uses neither slicelib nor SPORCO, computes every objective here at the
method's sparse variable, outside the timed part.

**Defaults.** Each solver runs 300 iterations with its default options. The floor of an iteration
is the bare correlation product: all patches times the atoms, with the patches already copied out,
in the quickest of several block sizes, ways of threading and repeats.

**The race.** All four methods start from the same noise atoms and stop at a common objective:
11,400 on Fruit, and otherwise 6.5% above the slice solver's after 300 iterations. slicelib's
seconds are those of the whole call to `fit`, the median of three. Its peak memory is the larger of
the race's and the 300-iteration run's.

**The rivals** are Heide et al.'s mask decoupling and Wohlberg's additive mask simulation (AVA-AMS),
each with a consensus dictionary update. Both are SPORCO's implementations, not the authors' MATLAB.
The images are padded and the padding is masked, so they solve the same cropped problem. FFT
planning and SPORCO's own statistics are off the clock. Their penalties are the best of a grid on
other photographs, [`penalties.csv`](../reproduce/rivals/penalties.csv), which
`python -m reproduce.rivals.tune` rebuilds. A rival that has not arrived after 150 iterations is
stopped, and the note says so.

**What limits the ratios.** About half of either solver's processor time is the correlation product,
so their speed follows BLAS's. Most of the rest is the pursuit and K-SVD for the slice solver, and
SciPy's sparse products for the working set. The rivals do other work, so the ratios differ from one
processor to the next. Most of slicelib's memory is Python and the imported libraries.
"""

import time
import timeit
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from reproduce import published
from reproduce.bench import inputs
from reproduce.bench.harness import Bench
from reproduce.rivals import fourier
from reproduce.rivals.objective import cropped_objective
from slicelib import threads

FRUIT_COMMON_OBJECTIVE, OTHER_COMMON_MARGIN = 11_400, 1.065
RIVALS = {"heide": "Heide et al. (SPORCO)", "wohlberg": "Wohlberg (SPORCO)"}
RIVAL_ITERATIONS = 150


def run(bench: Bench) -> None:
    images = inputs.training_set(bench.source, bench.smoke)
    fruit = bench.source == "paper" and not bench.smoke
    long = _defaults(bench, images)
    common = FRUIT_COMMON_OBJECTIVE if fruit else OTHER_COMMON_MARGIN * long["slice"]["objective"]
    bench.record("common objective of the race", common)

    size = inputs.learner(bench.smoke)
    start = fourier.noise_atoms(size.n_atoms, size.atom_shape)
    race = {}
    for solver in inputs.SOLVERS:
        options = {"solver": solver, "init": start, "max_iter": 300}
        race[solver] = bench.measure(fit, images, bench.smoke, common, repeats=3, **options)
        race[solver]["peak_mb"] = np.maximum(race[solver]["peak_mb"], long[solver]["peak_mb"])
    for method in RIVALS if fourier.available() else ():
        race[method] = bench.measure(fit_rival, method, images, start, common)
    _report_race(bench, race, common)


def _defaults(bench: Bench, images: list[np.ndarray]) -> dict[str, dict[str, Any]]:
    n_iter = 20 if bench.smoke else published.FIGURE4_ITERATIONS[1]
    size = inputs.learner(bench.smoke)
    floor = bench.measure(correlation_product, images, size.n_atoms, size.atom_shape)["seconds"]
    bench.record("bare correlation product", 1000 * floor, "ms")
    runs = {}
    for solver, name in inputs.SOLVERS.items():
        out = runs[solver] = bench.measure(fit, images, bench.smoke, solver=solver, max_iter=n_iter)
        each = out["seconds"] / n_iter
        bench.record(f"{name}: objective after {n_iter} iterations", out["objective"])
        bench.record(f"{name}: time an iteration", 1000 * each, "ms")
        bench.record(f"{name}: an iteration ÷ the bare product", each / floor, "×")
        note = f"{out['start_mb']:.0f} MB of it before `fit`"
        bench.record(f"{name}: peak memory", out["peak_mb"], "MB", note=note)
    return runs


def _report_race(bench: Bench, race: dict[str, dict[str, Any]], common: float) -> None:
    names = inputs.SOLVERS | RIVALS
    cells = {
        names[method]: {
            "seconds": out["seconds"],
            "iterations": out["iterations"],
            "seconds an iteration": out["seconds"] / out["iterations"],
            "objective reached": out["objective"],
            "peak MB": out["peak_mb"],
            "MB before the call": out["start_mb"],
        }
        for method, out in race.items()
    }
    bench.table("to the common objective", cells, digits=None)
    rivals = [out for method, out in race.items() if method in RIVALS]
    if not rivals:
        bench.skip("the rivals", "they need SPORCO, from the `rivals` extra")
        return
    # NumPy's min keeps a NaN: with a rival missing, nobody knows which was faster.
    faster, leaner = (np.min([out[key] for out in rivals]) for key in ("seconds", "peak_mb"))
    for solver, name in inputs.SOLVERS.items():
        out = race[solver]
        ratio, note = speedup(out, faster, common, [rival["objective"] for rival in rivals])
        measure = f"{name}: speed against the faster rival"
        bench.record(measure, ratio, "×", note=note)
        measure = f"{name}: peak memory ÷ the leaner rival's"
        bench.record(measure, out["peak_mb"] / leaner)


def speedup(
    ours: dict[str, Any], rival_seconds: float, common: float, rival_objectives: list[float]
) -> tuple[float, str]:
    """The ratio of the times to `common`, and a note if either side did not get there."""
    # The margin covers float32's rounding between a solver's own objective and the common one.
    if ours["objective"] > common * (1 + 1e-5):
        return 0.0, "it did not reach the objective"
    late = any(objective > common for objective in rival_objectives)
    return rival_seconds / ours["seconds"], "a lower bound: a rival was stopped short" * late


def fit(
    images: list[np.ndarray], smoke: bool, stop: float = 0, repeats: int = 1, **options: Any
) -> dict[str, Any]:
    """Learn with slicelib until the objective is down to `stop`."""
    times = []
    for _ in range(repeats):
        model = inputs.learner(smoke, tol=0, callback=lambda at: at.objective <= stop, **options)
        start = time.perf_counter()
        model.fit(images)
        times.append(time.perf_counter() - start)
    maps = (code.maps() for code in model.codes_)
    objective = cropped_objective(images, model.atoms_, maps, published.LAM)
    return {"seconds": np.median(times), "iterations": model.n_iter_, "objective": objective}


def fit_rival(
    method: str, images: list[np.ndarray], atoms: np.ndarray, stop: float
) -> dict[str, Any]:
    """Learn with SPORCO until the objective is down to `stop`."""
    history = fourier.learn(
        method, images, atoms, published.LAM, max_iter=RIVAL_ITERATIONS, stop=lambda f, _: f <= stop
    ).history
    last = {key: values[-1] for key, values in history.items()}
    return last | {"iterations": len(history["objective"])}


def correlation_product(
    images: list[np.ndarray], n_atoms: int, shape: tuple[int, int]
) -> dict[str, Any]:
    """Time the (positions × atom size) by (atom size × atoms) product alone."""
    padded = np.pad(np.stack(images), [(0, 0), *((k - 1, k - 1) for k in shape)])
    patches = sliding_window_view(padded, shape, axis=(1, 2)).reshape(-1, np.prod(shape))
    atoms = fourier.noise_atoms(n_atoms, shape).reshape(n_atoms, -1).T.copy()

    def multiply(block: np.ndarray) -> None:
        np.matmul(block, atoms)

    def best_time(rows: int) -> float:
        blocks = [patches[start : start + rows] for start in range(0, len(patches), rows)]
        ways = (
            lambda: list(map(multiply, blocks)),  # BLAS shares out each block
            lambda: threads.each(multiply, blocks),  # each thread takes whole blocks
        )
        return min(min(timeit.repeat(way, number=1, repeat=10)) for way in ways)

    return {"seconds": min(map(best_time, (256, 1024, 4096, 16384)))}
