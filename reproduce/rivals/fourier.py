"""Fourier-domain rivals, run by SPORCO on the problem that slicelib solves.

The paper's two, which both code and learn, each with a consensus update of the dictionary:

- "heide": mask decoupling (Heide, Heidrich and Wetzstein, 2015). This is SPORCO's
  implementation of the method, not the authors' MATLAB code.
- "wohlberg": additive mask simulation, AVA-AMS (Wohlberg, 2016).

SPORCO's quicker ways to learn:

- "pgm": Wohlberg's coder, with a proximal-gradient update of the dictionary.
- "parallel": "heide" with the images shared among processes (`prlcnscdl`).
- "pgm_unmasked", "parallel_unmasked": the same with the plain coder. They fit the padding's
  zeros too, which is a slightly different problem, and are scored on ours all the same.

SPORCO convolves circularly. Padding each image by at least an atom less one pixel, and masking
the padding, turns that into slicelib's cropped convolution.
"""

import gc
import importlib.util
import itertools
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_info

from reproduce.rivals.objective import cropped_objective, synthesize

if TYPE_CHECKING:
    from sporco.common import IterativeSolver

# The best points of penalties.csv, which `python -m reproduce.rivals.tune` writes.
# For learning they are the coder's ρ, then the dictionary's ρ or its inverse step L per image.
LEARNING_PENALTIES = {
    "heide": (8.0, 1.0),
    "wohlberg": (8.0, 8.0),
    "pgm": (8.0, 64.0),
    "pgm_unmasked": (8.0, 64.0),
    "parallel": (8.0, 1.0),  # its iterates are those of "heide"
    "parallel_unmasked": (8.0, 8.0),
}
CODING_PENALTY_PER_LAM = {"heide": 10.0, "wohlberg": 10.0}
METHODS = tuple(CODING_PENALTY_PER_LAM)  # the paper's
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


def learners() -> list[str]:
    """The methods that `learn` can run here. SPORCO's parallel ones must fork."""
    names = LEARNING_PENALTIES if available() else ()
    return [name for name in names if sys.platform == "linux" or "parallel" not in name]


def blas_threads() -> int:
    """As many threads as BLAS, and so slicelib, may use. The rivals get as many."""
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return max(blas, default=multiprocessing.cpu_count())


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

    `penalties` are those of the coding and the dictionary step; the tuned ones by default.
    `stop(objective, seconds)` sees every iteration and ends the run by returning True.
    """
    _check(method, tuple(LEARNING_PENALTIES))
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
    _check(method, METHODS)
    rho = rho or CODING_PENALTY_PER_LAM[method] * lam
    return _run(method, image[np.newaxis], atoms, lam, mask, rho, None, max_iter, stop)


def _check(method: str, methods: tuple[str, ...]) -> None:
    if method not in methods:
        raise ValueError(f"method must be one of {methods}, got {method!r}")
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
    sporco.fft.pyfftw_threads = blas_threads()
    kind = ParallelSolver if "parallel" in method else Solver
    problem = (method, images, atoms, lam, mask, rho, dictionary_rho)

    # FFTW plans each transform at first use. A rehearsal keeps that off the clock, and
    # collecting it (SPORCO's objects hold cycles) keeps it out of the peak memory.
    kind(*problem).rehearse()
    gc.collect()

    started = time.perf_counter()
    seconds, rows = 0.0, []
    with closing(kind(*problem)) as solver:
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
    """SPORCO's coding step and, given `dictionary_rho`, its dictionary step.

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
        from sporco.cnvrep import zpad

        self.method = method
        self.shape, self.atom_shape = images.shape[1:], atoms.shape[1:]
        grid = tuple(fast_length(self.shape[axis] + self.atom_shape[axis] - 1) for axis in (0, 1))
        known = np.broadcast_to(True if mask is None else ~mask, images.shape)
        self.signal = zpad(np.moveaxis(np.where(known, images, 0), 0, -1), grid)
        self.weight = zpad(np.moveaxis(known, 0, -1).astype(images.dtype), grid)
        self.filters = np.moveaxis(atoms, 0, -1).astype(images.dtype)[:, :, np.newaxis, np.newaxis]
        self.set_up(lam, rho, dictionary_rho)

    def set_up(self, lam: float, rho: float, dictionary_rho: float | None) -> None:
        """Make SPORCO's objects."""
        from sporco.admm import cbpdn

        filters, signal, weight = self.filters[:, :, 0, 0], self.signal, self.weight
        # Storing a factor of the linear system pays only if the atoms stay.
        options = admm_options(rho) | {"HighMemSolve": dictionary_rho is None}
        self.impulse = None
        if self.method == "heide":
            options = cbpdn.ConvBPDNMaskDcpl.Options(options)
            self.coder = cbpdn.ConvBPDNMaskDcpl(filters, signal, lam, weight, options, dimK=1)
        elif self.method == "pgm_unmasked":
            options = cbpdn.ConvBPDN.Options(options)
            self.coder = cbpdn.ConvBPDN(filters, signal, lam, options, dimK=1)
        else:
            options = cbpdn.ConvBPDN.Options(options)
            masked = cbpdn.AddMaskSim(cbpdn.ConvBPDN, filters, signal, weight, lam, options, dimK=1)
            self.coder = masked.cbpdn  # its last filter is the impulse that fills the mask
            self.impulse = self.coder.D[..., -1:]
        self.learner = None if dictionary_rho is None else self._learner(dictionary_rho)

    def _learner(self, penalty: float) -> "IterativeSolver":
        from sporco.admm import ccmod, ccmodmd
        from sporco.cnvrep import zpad
        from sporco.pgm.ccmod import ConvCnstrMOD, ConvCnstrMODMask

        signal, weight, size = self.signal, self.weight, self.filters[:, :, 0, 0].shape
        start = zpad(self.filters, signal.shape[:2])
        if self.method in METHODS:
            options = ccmod.ConvCnstrMOD_Consensus.Options(admm_options(penalty) | {"Y0": start})
            if self.method == "wohlberg":
                return ccmod.ConvCnstrMOD_Consensus(None, signal, size, options)
            return ccmodmd.ConvCnstrMODMaskDcpl_Consensus(
                None, signal, weight, size, options, dimK=1
            )
        options = ConvCnstrMODMask.Options(pgm_options(penalty * signal.shape[2]) | {"X0": start})
        if self.method == "pgm_unmasked":
            return ConvCnstrMOD(None, signal, size, options)
        weight = weight[:, :, np.newaxis, :, np.newaxis]
        return ConvCnstrMODMask(None, signal, weight, size, options, dimK=1)

    def step(self) -> None:
        """Take one iteration on the maps, then one on the dictionary."""
        self.coder.solve()
        if self.learner is None:
            return
        if self.method == "wohlberg":  # the atoms explain what the impulse's map does not
            target = self.coder.S - self.coder.Y[..., -1:]
            self.learner.Sf = self.learner.fftn(target, None, (0, 1))
        self.learner.setcoef(self.coefficients())
        self.learner.solve()
        self.filters = self.learner.getdict()
        if self.impulse is None:
            self.coder.setdict(self.filters)
        else:  # AddMaskSim.setdict fails in SPORCO 0.2.2
            self.coder.setdict(np.concatenate([self.filters, self.impulse], axis=-1))

    def rehearse(self) -> None:
        """Take a step in this process, so that FFTW has planned every transform."""
        self.step()

    def close(self) -> None:
        """End the processes that `step` started, if any."""

    def coefficients(self) -> np.ndarray:
        """Return the sparse variable of the splitting, on the padded grid."""
        if self.method == "heide":
            return self.coder.var_y1()
        return self.coder.Y if self.impulse is None else self.coder.Y[..., :-1]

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


class ParallelSolver(Solver):
    """SPORCO's consensus learning, in as many processes as BLAS has threads."""

    def set_up(self, lam: float, rho: float, dictionary_rho: float | None) -> None:
        import sporco.fft
        from sporco.dictlrn import prlcnscdl

        sporco.fft.pyfftw_threads = 1  # the processes take the cores
        problem = [self.filters[:, :, 0, 0], self.signal, lam]
        kind = prlcnscdl.ConvBPDNDictLearn_Consensus
        if self.method == "parallel":
            kind = prlcnscdl.ConvBPDNMaskDcplDictLearn_Consensus
            problem.append(self.weight[:, :, np.newaxis, :, np.newaxis])
        options = kind.Options({"CBPDN": {"rho": rho}, "CCMOD": {"rho": dictionary_rho}})
        self.both = kind(*problem, options, nproc=0)

    def step(self) -> None:
        # SPORCO's `solve` would start the pool too, but would also evaluate its own objective.
        if not self.both.nproc:
            self.both.nproc = min(blas_threads(), self.signal.shape[2])
            self.both.pool = multiprocessing.get_context("fork").Pool(self.both.nproc)
        self.both.step()
        self.filters = self.both.getdict()

    def rehearse(self) -> None:
        self.both.step()  # the processes inherit the plans

    def close(self) -> None:
        if self.both.nproc:
            self.both.pool.terminate()

    def coefficients(self) -> np.ndarray:
        return self.both.getcoef()


def admm_options(rho: float) -> dict[str, object]:
    """One iteration at a fixed penalty. FastSolve skips SPORCO's own statistics."""
    return {"MaxMainIter": 1, "rho": rho, "AutoRho": {"Enabled": False}, "FastSolve": True}


def pgm_options(inverse_step: float) -> dict[str, object]:
    """The same for a proximal-gradient solver."""
    return {"MaxMainIter": 1, "L": inverse_step, "FastSolve": True}


def fast_length(size: int) -> int:
    """Return the first even length from `size` with no prime factor above 7: FFTW's quickest."""
    return next(n for n in itertools.count(size + size % 2, 2) if 210**20 % n == 0)
