"""Convolutional sparse coding with fixed atoms."""

import numpy as np
from numpy.typing import ArrayLike

from slicelib import checks
from slicelib.model.code import Code
from slicelib.solvers.choice import choose_solver
from slicelib.solvers.loop import iterate
from slicelib.solvers.problem import Problem
from slicelib.solvers.progress import Callback, Progress, Watch, last, warn_if_empty
from slicelib.solvers.shards import Local
from slicelib.solvers.slices import Method

_GAP_PERIOD = 5  # iterations between checks of the gap, each of which costs a correlation


def encode(
    x: ArrayLike,
    atoms: ArrayLike,
    lam: float | ArrayLike = 1.0,
    mask: ArrayLike | None = None,
    solver: str = "slice",
    rho: float | str = "auto",
    max_iter: int = 300,
    tol: float = 1e-3,
    *,
    pursuit: Method = "lars",
    max_nonzero: int | ArrayLike | None = None,
    subsample: float = 1.0,
    channel_axis: int | None = None,
    random_state: checks.Seed = None,
    callback: Callback | None = None,
    verbose: bool = False,
) -> Code:
    """Minimize ½‖A(X − DΓ)‖² + λ‖Γ‖₁ over the needles Γ (sections 3 and 5.1).

    Parameters
    ----------
    x : array
        One signal, with as many axes as an atom.
    atoms : array of shape (n_atoms, *atom_shape[, channels])
        Used as they are, whatever their norms.
    mask : array of bool, optional
        True where a sample is missing. What lies there is never read.
    max_iter : int
    tol : float
        Stop once `Code.gap` is at most this. With 0, run all of ``max_iter``.
    lam, solver, rho, pursuit, max_nonzero, subsample, channel_axis, random_state, callback, verbose
        As in `ConvDictionaryLearning`.

    Returns
    -------
    Code
        Its ``gap`` tells how near the optimum it came.

    Examples
    --------
    >>> code = encode([0, 3.0, -3.0, 0], [[0.5, -0.5]], lam=0.5, solver="working_set", tol=1e-9)
    >>> code.reconstruct().round(2) + 0
    array([ 0. ,  2.5, -2.5,  0. ])
    """
    max_iter, tol = checks.count(max_iter, "max_iter"), checks.number(tol, "tol", 0)
    method = choose_solver(solver, max_nonzero, pursuit=pursuit, rho=rho, subsample=subsample)
    problem, flat = _pose(x, atoms, mask, channel_axis, lam, max_nonzero)
    rng = checks.generator(random_state)
    watch = Watch(channel_axis, callback, verbose)

    def converged(progress: Progress) -> bool:
        due = tol > 0 and progress.iteration % _GAP_PERIOD == 0
        return due and progress.codes()[0].gap <= tol

    iterates = iterate(Local(method.start(problem, flat)), flat, rng)
    end = last(watch.follow(iterates, max_iter, converged))
    warn_if_empty(end)
    return end.codes()[0]


def lam_max(
    x: ArrayLike, atoms: ArrayLike, mask: ArrayLike | None = None, channel_axis: int | None = None
) -> float:
    """The smallest λ that gives an empty code: the largest |DᵀRᵢX| (section 3.1's pursuit).

    The arguments are those of `encode`. Useful values of λ are fractions of this one.
    """
    problem, flat = _pose(x, atoms, mask, channel_axis, 1.0, None)
    return float(problem.canvas.peaks(problem.x, flat.astype(problem.x.dtype)).max())


def _pose(
    x: ArrayLike,
    atoms: ArrayLike,
    mask: ArrayLike | None,
    channel_axis: int | None,
    lam: ArrayLike,
    max_nonzero: ArrayLike | None,
) -> tuple[Problem, np.ndarray]:
    atoms = checks.atoms(atoms, channel_axis is not None)
    signal = checks.signal(x, mask, atoms.ndim - 2, channel_axis, "x")
    return Problem([signal], atoms.shape[1:], lam, max_nonzero), atoms.reshape(len(atoms), -1)
