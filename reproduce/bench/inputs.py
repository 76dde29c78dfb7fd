"""The images and dictionaries that several suites use. All are float32 and contrast-normalized."""

import functools
import itertools
from collections.abc import Iterable

import numpy as np

import slicelib as sl
from reproduce import data, published

SOLVERS = {"slice": "slice solver", "working_set": "working set"}


def normalized(images: Iterable[np.ndarray]) -> list[np.ndarray]:
    return [sl.normalize_contrast(image).astype(np.float32) for image in images]


def training_set(source: str, smoke: bool) -> list[np.ndarray]:
    """Fruit or its stand-in; three small crops of it for a smoke run."""
    images = normalized(data.training_set(source))
    return [data.centre(image, 28) for image in images[:3]] if smoke else images


def size(smoke: bool) -> tuple[int, tuple[int, ...]]:
    """The number and shape of the atoms: the paper's, or tiny ones for a smoke run."""
    return (8, (5, 5)) if smoke else (published.N_ATOMS, published.ATOM_SHAPE)


def learner(smoke: bool, **options: object) -> sl.ConvDictionaryLearning:
    """The paper's setting, seeded."""
    model = sl.ConvDictionaryLearning(*size(smoke), lam=published.LAM, random_state=0)
    return model.set_params(**options)


def dictionary(source: str, smoke: bool) -> np.ndarray:
    """Atoms from 50 iterations of the slice solver on the training set."""
    return learner(smoke, max_iter=50, tol=0).fit(training_set(source, smoke)).atoms_


def collage(
    shape: tuple[int, int], seed: int, names: tuple[str, ...] = data.TRAINING + data.TEST
) -> np.ndarray:
    """An image of any size, made of random squares of the open photographs at full resolution."""
    rng = np.random.default_rng(seed)
    photographs, tile = _photographs(names), 150
    image = np.empty(shape, np.float32)
    for top, left in itertools.product(range(0, shape[0], tile), range(0, shape[1], tile)):
        target = image[top : top + tile, left : left + tile]
        photograph = photographs[rng.integers(len(photographs))]
        y, x = rng.integers(np.subtract(photograph.shape, target.shape) + 1)
        target[:] = photograph[y : y + target.shape[0], x : x + target.shape[1]]
    return image


@functools.cache
def _photographs(names: tuple[str, ...]) -> list[np.ndarray]:
    return normalized(map(data.photograph, names))
