"""Choose SPORCO's penalties: ``python -m reproduce.rivals.tune``.

The images come from `data.tuning_set`, and the time series from a seed of their own. Nothing is
reported on either. Every point that is tried goes into ``penalties.csv``, and `fourier` and
`series` use the best ones.
"""

import argparse
import csv
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import slicelib as sl
from reproduce import data, published
from reproduce.rivals import chirps, fourier, series
from slicelib.files.atomic import replacing

# One image of each photograph. They keep their size, which the dictionary's penalty depends on.
IMAGES = (0, 5, 8)
LEARNING_ITERATIONS, CODING_ITERATIONS = 35, 200
CODING_LAM = 0.1
SERIES_SEED, SERIES_EVENTS, SERIES_ITERATIONS = 1, 80, 40

COLUMNS = ("task", "method", "lam", "rho", "dictionary_rho", "iterations", "objective")

Point = tuple[float, ...]
Row = tuple[object, ...]


def search(score: Callable[[Point], float], start: Point) -> dict[Point, float]:
    """Score a grid of factors of two around `start`, and grow it until its best is interior."""
    scores: dict[Point, float] = {}
    best = start
    while True:
        around = itertools.product(*[(value / 2, value, value * 2) for value in best])
        new = [point for point in around if point not in scores]
        if not new:
            return scores
        for point in new:
            scores[point] = np.nan_to_num(score(point), nan=np.inf)
            print(point, f"{scores[point]:.2f}", flush=True)
        best = min(scores, key=scores.__getitem__)


def image_rows() -> Iterator[Row]:
    """Tune each method for learning from noise, then for coding with half the pixels missing."""
    tuning = [sl.normalize_contrast(image).astype(np.float32) for image in data.tuning_set()]
    images = [tuning[index] for index in IMAGES]
    noise = fourier.noise_atoms(published.N_ATOMS, published.ATOM_SHAPE)
    learn = partial(fourier.learn, images=images, atoms=noise, max_iter=LEARNING_ITERATIONS)

    def learning(method: str, point: Point) -> float:
        return learn(method, penalties=(point[0], point[1])).history["objective"][-1]

    for method in fourier.learners():
        if method != "parallel":  # its iterates are those of "heide"
            scores = search(partial(learning, method), fourier.LEARNING_PENALTIES[method])
            yield from _rows("learning", method, published.LAM, LEARNING_ITERATIONS, scores)

    atoms = learn("wohlberg").atoms  # learned without the image that they will code
    mask = np.random.default_rng(0).random(tuning[1].shape) < 0.5

    def coding(method: str, point: Point) -> float:
        result = fourier.encode(
            method, tuning[1], atoms, CODING_LAM, mask, max_iter=CODING_ITERATIONS, rho=point[0]
        )
        return result.history["objective"][-1]

    for method in fourier.METHODS:
        scores = search(partial(coding, method), (1.0,))
        yield from _rows("coding", method, CODING_LAM, CODING_ITERATIONS, scores)


def series_rows() -> Iterator[Row]:
    """Tune each of the six tasks, on a shorter signal with other atoms."""

    def score(task: chirps.Task, n_iter: int, point: Point) -> float:
        iterates = itertools.islice(series.sporco_iterates(task, point), n_iter - 1, None)
        return series.circular_objective(task, *next(iterates))

    for name, size in chirps.SIZES.items():
        short = size._replace(samples=SERIES_EVENTS * size.length)
        for kind, task in chirps.tasks(short, SERIES_SEED).items():
            # Long atoms take longer to arrive, and a longer run prefers other penalties.
            n_iter = SERIES_ITERATIONS * (4 if task.learn and size.length >= 1000 else 1)
            scores = search(partial(score, task, n_iter), series.PENALTIES[kind, name])
            yield from _rows(kind, name, round(task.lam, 3), n_iter, scores)


def _rows(
    task: str, method: str, lam: float, iterations: int, scores: dict[Point, float]
) -> Iterator[Row]:
    for point, objective in sorted(scores.items()):
        rho, dictionary_rho = (*point, "")[:2]
        yield task, method, lam, rho, dictionary_rho, iterations, f"{objective:.7g}"


def main(path: Path = fourier.PENALTIES) -> None:
    """Search every grid, and write the file."""
    rows = [COLUMNS, *image_rows(), *series_rows()]
    with replacing(path) as temporary, temporary.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    main()
