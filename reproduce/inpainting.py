"""Table 2's protocol and methods. Each method maps a damaged image and its mask to an estimate."""

import gc
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from skimage.restoration import inpaint_biharmonic

import slicelib as sl
from reproduce import masks
from reproduce.cache import cached, each
from reproduce.rivals import fourier
from reproduce.rivals.objective import synthesize

LABELS = {
    "heide": "Heide et al. (SPORCO)",
    "proposed": "Proposed (slice solver)",
    "image_specific": "Image specific (slice solver)",
    "converged": "Near convergence (working set)",
    "biharmonic": "Biharmonic (scikit-image)",
    "inpaint": "sl.inpaint (slice solver, kriging)",
}


def psnr(image: np.ndarray, estimate: np.ndarray) -> float:
    """The paper's 20·log₁₀(√N / ‖X − X̂‖): the usual PSNR for a peak of 1."""
    return float(-10 * np.log10(np.mean(np.square(image - estimate, dtype=float))))


@cached
def restore(
    method: str,
    image: np.ndarray,
    mask: np.ndarray,
    atoms: np.ndarray | None = None,
    lam: float | None = None,
    n_iter: int = 25,
) -> np.ndarray:
    """Damage an image, estimate it, and put the known pixels back.

    "biharmonic" and "inpaint" take no atoms, λ or iterations, and "converged" runs until it is
    within 1% of the optimum. Every ρ is its solver's default.
    """
    if method not in LABELS:
        raise ValueError(f"method must be one of {', '.join(LABELS)}; got {method!r}")
    damaged = np.where(mask, 0, image)
    if method == "biharmonic":
        return inpaint_biharmonic(damaged, mask)
    if method == "inpaint":
        return sl.inpaint(damaged, mask)
    if atoms is None or lam is None:
        raise ValueError(f"method {method!r} needs atoms and lam; got None")

    if method == "heide":
        estimate = _heide(damaged, mask, atoms, lam, n_iter)
    elif method == "converged":
        code = sl.encode(damaged, atoms, lam, mask, "working_set", max_iter=1000, tol=0.01)
        estimate = code.reconstruct()
    elif method == "proposed":
        estimate = sl.encode(damaged, atoms, lam, mask, max_iter=n_iter, tol=0).reconstruct()
    else:
        model = sl.ConvDictionaryLearning(
            len(atoms), atoms.shape[1:], lam, init=atoms, max_iter=n_iter, tol=0, random_state=0
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lam is only")  # a search for λ tries small ones
            estimate = model.fit(damaged, mask=mask).codes_[0].reconstruct()
    return np.where(mask, estimate, image)


def _heide(
    damaged: np.ndarray, mask: np.ndarray, atoms: np.ndarray, lam: float, n_iter: int
) -> np.ndarray:
    """`fourier.encode` without its score of every iteration, which nearly doubles the time."""
    rho = fourier.CODING_PENALTY_PER_LAM["heide"] * lam
    solver = fourier.Solver("heide", damaged[np.newaxis], atoms, lam, mask, rho, None)
    for _ in range(n_iter):
        solver.step()
    estimate = synthesize(atoms, next(solver.maps()))
    del solver
    gc.collect()  # SPORCO's objects hold cycles, and gigabytes
    return estimate


@dataclass(frozen=True)
class Method:
    """A method of `restore`, with its dictionary and settings."""

    name: str
    atoms: np.ndarray | None = None
    lam: float | None = None
    n_iter: int = 25


def estimates(
    methods: dict[str, Method], images: dict[str, np.ndarray], seed: int, n_jobs: int = 1
) -> dict[tuple[str, str], np.ndarray]:
    """Each method's estimate of each image, from the half of its pixels that ``seed`` draws."""
    calls = {
        (key, name): (way.name, x, masks.scattered(x.shape, seed), way.atoms, way.lam, way.n_iter)
        for key, way in methods.items()
        for name, x in images.items()
    }
    return dict(zip(calls, each(restore, calls.values(), n_jobs), strict=True))


def scores(
    methods: dict[str, Method], images: dict[str, np.ndarray], seed: int, n_jobs: int = 1
) -> pd.DataFrame:
    """The PSNR of `estimates`, with a row for each image and a column for each method."""
    found = estimates(methods, images, seed, n_jobs)
    table = {key: [psnr(x, found[key, name]) for name, x in images.items()] for key in methods}
    return pd.DataFrame(table, pd.Index(list(images), name="image"))
