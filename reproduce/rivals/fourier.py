"""The paper's two Fourier-domain rivals, run by SPORCO on the problem that slicelib solves.

- "heide": mask decoupling (Heide, Heidrich and Wetzstein, 2015). This is SPORCO's
  implementation of the method, not the authors' MATLAB code.
- "wohlberg": additive mask simulation, AVA-AMS (Wohlberg, 2016).

SPORCO convolves circularly. Padding each image by at least an atom less one pixel, and masking
the padding, turns that into slicelib's cropped convolution.
"""

import gc
import importlib.util
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from reproduce.rivals.objective import cropped_objective, synthesize

# The best points of penalties.csv, which `python -m reproduce.rivals.tune` writes.
LEARNING_PENALTIES = {"heide": (8.0, 1.0), "wohlberg": (8.0, 8.0)}  # coding, dictionary
CODING_PENALTY_PER_LAM = {"heide": 10.0, "wohlberg": 10.0}
METHODS = tuple(LEARNING_PENALTIES)
PENALTIES = Path(__file__).with_name("penalties.csv")

Stop = Callable[[float, float], bool]


@dataclass(frozen=True)
class Result:
    """Atoms (m, kh, kw), each image's maps as in `slicelib.Code.maps`, and the history.

    `history` has the keys of slicelib's `history_`. Its seconds leave out FFT planning and the
    evaluation of the objective.
    """

    atoms: np.ndarray
    maps: list[np.ndarray]
    history: dict[str, np.ndarray]

    def reconstruct(self) -> np.ndarray:
        """Return the estimate of the first image: the only one, after `encode`."""
        return synthesize(self.atoms, self.maps[0])


def available() -> bool:
    """Tell whether SPORCO, from the `rivals` extra, is installed."""
    return importlib.util.find_spec("sporco") is not None


def noise_atoms(n_atoms: int, shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """Gaussian atoms of unit norm in float32: a start that can be handed to every method."""
    atoms = np.random.default_rng(seed).standard_normal((n_atoms, *shape))
    return (atoms / np.linalg.norm(atoms, axis=(1, 2), keepdims=True)).astype(np.float32)


def learn(
    method: str,
    images: Sequence[np.ndarray],
    atoms: np.ndarray,
    lam: float = 1.0,
    *,
    max_iter: int,
    penalties: tuple[float, float] | None = None,
    stop: Stop | None = None,
) -> Result:
    """Learn a dictionary from `images` of one shape, starting at `atoms`, in the images' dtype.

    `penalties` are ADMM's for the coding and the dictionary step; the tuned ones by default.
    `stop(objective, seconds)` sees every iteration and ends the run by returning True.
    """
    _check(method)
    rho, dictionary_rho = penalties or LEARNING_PENALTIES[method]
    return _run(method, np.stack(images), atoms, lam, None, rho, dictionary_rho, max_iter, stop)


def encode(
    method: str,
    image: np.ndarray,
    atoms: np.ndarray,
    lam: float,
    mask: np.ndarray | None = None,
    *,
    max_iter: int,
    rho: float | None = None,
    stop: Stop | None = None,
) -> Result:
    """Code `image` with fixed `atoms`; `mask` is True where a pixel is missing. See `learn`."""
    _check(method)
    rho = rho or CODING_PENALTY_PER_LAM[method] * lam
    return _run(method, image[np.newaxis], atoms, lam, mask, rho, None, max_iter, stop)


def _check(method: str) -> None:
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, got {method!r}")
    if not available():
        raise ModuleNotFoundError("the Fourier rivals need SPORCO: pip install 'slicelib[rivals]'")


def _run(
    method: str,
    images: np.ndarray,
    atoms: np.ndarray,
    lam: float,
    mask: np.ndarray | None,
    rho: float,
    dictionary_rho: float | None,
    max_iter: int,
    stop: Stop | None,
) -> Result:
    import sporco.fft

    if max_iter < 1:
        raise ValueError(f"max_iter must be at least 1, got {max_iter}")
    # FFTW gets as many threads as BLAS, and so slicelib, may use.
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    sporco.fft.pyfftw_threads = max(blas, default=sporco.fft.pyfftw_threads)
    problem = (method, images, atoms, lam, mask, rho, dictionary_rho)

    # FFTW plans each transform at first use. A rehearsal keeps that off the clock, and
    # collecting it (SPORCO's objects hold cycles) keeps it out of the peak memory.
    Solver(*problem).step()
    gc.collect()

    started = time.perf_counter()
    solver = Solver(*problem)
    seconds, rows = 0.0, []
    for _ in range(max_iter):
        solver.step()
        seconds += time.perf_counter() - started
        atoms = solver.atoms()
        objective = cropped_objective(images, atoms, solver.maps(), lam, mask)
        rows.append((objective, seconds, np.count_nonzero(solver.coefficients())))
        if stop is not None and stop(objective, seconds):
            break
        started = time.perf_counter()
    columns = map(np.array, zip(*rows, strict=True))
    history = dict(zip(("objective", "seconds", "nonzeros"), columns, strict=True))
    return Result(atoms, list(solver.maps()), history)


class Solver:
    """SPORCO's coding step and, given `dictionary_rho`, its consensus dictionary step.

    SPORCO's arrays have the axes (row, column, channel, image, atom).
    """

    def __init__(
        self,
        method: str,
        images: np.ndarray,
        atoms: np.ndarray,
        lam: float,
        mask: np.ndarray | None,
        rho: float,
        dictionary_rho: float | None,
    ) -> None:
        from sporco.admm import cbpdn, ccmod, ccmodmd
        from sporco.cnvrep import zpad

        self.method = method
        self.shape, self.atom_shape = images.shape[1:], atoms.shape[1:]
        grid = tuple(_fast_length(self.shape[axis] + self.atom_shape[axis] - 1) for axis in (0, 1))
        known = np.broadcast_to(True if mask is None else ~mask, images.shape)
        signal = zpad(np.moveaxis(np.where(known, images, 0), 0, -1), grid)
        weight = zpad(np.moveaxis(known, 0, -1).astype(images.dtype), grid)
        filters = np.moveaxis(atoms, 0, -1).astype(images.dtype)

        if method == "heide":
            options = cbpdn.ConvBPDNMaskDcpl.Options(_options(rho))
            options["HighMemSolve"] = dictionary_rho is None
            self.coder = cbpdn.ConvBPDNMaskDcpl(filters, signal, lam, weight, options, dimK=1)
        else:
            options = cbpdn.ConvBPDN.Options(_options(rho))
            options["HighMemSolve"] = dictionary_rho is None
            masked = cbpdn.AddMaskSim(cbpdn.ConvBPDN, filters, signal, weight, lam, options, dimK=1)
            self.coder = masked.cbpdn  # its last filter is the impulse that fills the mask
            self.impulse = self.coder.D[..., -1:]

        self.filters = filters[:, :, np.newaxis, np.newaxis]
        self.learner: Any = None
        if dictionary_rho is not None:
            options = ccmod.ConvCnstrMOD_Consensus.Options(_options(dictionary_rho))
            options["Y0"] = zpad(self.filters, grid)
            if method == "heide":
                self.learner = ccmodmd.ConvCnstrMODMaskDcpl_Consensus(
                    None, signal, weight, filters.shape, options, dimK=1
                )
            else:
                self.learner = ccmod.ConvCnstrMOD_Consensus(None, signal, filters.shape, options)

    def step(self) -> None:
        """Take one ADMM iteration on the maps, then one on the dictionary."""
        self.coder.solve()
        if self.learner is None:
            return
        if self.method == "wohlberg":  # the atoms explain what the impulse's map does not
            target = self.coder.S - self.coder.Y[..., -1:]
            self.learner.Sf = self.learner.fftn(target, None, (0, 1))
        self.learner.setcoef(self.coefficients())
        self.learner.solve()
        self.filters = self.learner.getdict()
        if self.method == "wohlberg":  # AddMaskSim.setdict fails in SPORCO 0.2.2
            self.coder.setdict(np.concatenate([self.filters, self.impulse], axis=-1))
        else:
            self.coder.setdict(self.filters)

    def coefficients(self) -> np.ndarray:
        """Return the sparse variable of the splitting, on the padded grid."""
        return self.coder.var_y1() if self.method == "heide" else self.coder.Y[..., :-1]

    def atoms(self) -> np.ndarray:
        """Return the dictionary in slicelib's layout."""
        return np.moveaxis(self.filters[:, :, 0, 0], -1, 0).copy()

    def maps(self) -> Iterator[np.ndarray]:
        """Yield each image's maps in slicelib's layout, which starts before the image does."""
        rows, columns = (
            np.arange(1 - k, size) for k, size in zip(self.atom_shape, self.shape, strict=True)
        )
        for maps in np.moveaxis(self.coefficients()[:, :, 0], 2, 0):
            yield np.moveaxis(maps[rows[:, np.newaxis], columns], -1, 0)


def _options(rho: float) -> dict[str, Any]:
    # FastSolve skips SPORCO's own statistics, which would count against it.
    return {"MaxMainIter": 1, "rho": rho, "AutoRho": {"Enabled": False}, "FastSolve": True}


def _fast_length(size: int) -> int:
    """Return the first even length from `size` with no prime factor above 7: FFTW's quickest."""
    return next(n for n in itertools.count(size + size % 2, 2) if 210**20 % n == 0)
