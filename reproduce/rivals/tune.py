"""Choose the Fourier rivals' ADMM penalties: ``python -m reproduce.rivals.tune``.

The images come from `data.tuning_set`, on which nothing is reported. Every point that is tried
goes into ``penalties.csv``, and `fourier` uses the best ones.
"""

import argparse
import csv
import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import slicelib as sl
from reproduce import data, published
from reproduce.rivals import fourier
from slicelib.files.atomic import replacing

# One image of each photograph. They keep their size, which the dictionary's penalty depends on.
IMAGES = (0, 5, 8)
LEARNING_ITERATIONS, CODING_ITERATIONS = 35, 200
CODING_LAM = 0.1

COLUMNS = ("task", "method", "lam", "rho", "dictionary_rho", "iterations", "objective")

Point = tuple[float, ...]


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


def main(path: Path = fourier.PENALTIES) -> None:
    """Tune each method for learning from noise, then for coding with half the pixels missing."""
    tuning = [sl.normalize_contrast(image).astype(np.float32) for image in data.tuning_set()]
    images = [tuning[index] for index in IMAGES]
    noise = fourier.noise_atoms(published.N_ATOMS, published.ATOM_SHAPE)
    dictionaries = {}  # by their objective
    mask = np.random.default_rng(0).random(tuning[1].shape) < 0.5

    def learning(method: str, point: Point) -> float:
        rho, dictionary_rho = point
        result = fourier.learn(
            method, images, noise, max_iter=LEARNING_ITERATIONS, penalties=(rho, dictionary_rho)
        )
        dictionaries[result.history["objective"][-1]] = result.atoms
        return result.history["objective"][-1]

    def coding(method: str, point: Point) -> float:
        atoms = dictionaries[min(dictionaries)]  # learned without this image
        result = fourier.encode(
            method, tuning[1], atoms, CODING_LAM, mask, max_iter=CODING_ITERATIONS, rho=point[0]
        )
        return result.history["objective"][-1]

    rows = []
    for method, start in {"heide": (8.0, 1.0), "wohlberg": (8.0, 8.0)}.items():
        for point, value in sorted(search(partial(learning, method), start).items()):
            rows.append(("learning", method, published.LAM, *point, LEARNING_ITERATIONS, value))
    for method in fourier.METHODS:
        for point, value in sorted(search(partial(coding, method), (1.0,)).items()):
            rows.append(("coding", method, CODING_LAM, *point, "", CODING_ITERATIONS, value))

    with replacing(path) as temporary, temporary.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows((*row[:-1], f"{row[-1]:.3f}") for row in rows)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    main()
