"""Algorithm 1 as the paper prints it, with real slices and duals. Start reading here.

It keeps several arrays n times the size of the signal, so it suits small signals only. The fast
solver is tested to give the same iterates.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


class Iterate(NamedTuple):
    """A row for each position, and the atoms that the needles were coded with."""

    needles: np.ndarray
    slices: np.ndarray
    duals: np.ndarray
    atoms: np.ndarray


def extract(x: np.ndarray, atom_shape: tuple[int, ...]) -> np.ndarray:
    """Rᵢx for every i: each patch that touches the signal, as a row, with zeros outside."""
    padded = np.pad(x, [(k - 1, k - 1) for k in atom_shape])
    return sliding_window_view(padded, atom_shape).reshape(-1, np.prod(atom_shape))


def place(patches: np.ndarray, shape: tuple[int, ...], atom_shape: tuple[int, ...]) -> np.ndarray:
    """Σ Rᵢᵀpᵢ: put each patch back where it was taken from, and add."""
    samples = extract(np.arange(1, np.prod(shape) + 1).reshape(shape), atom_shape)  # 0 is outside
    return np.bincount(samples.ravel(), patches.ravel())[1:].reshape(shape)


def iterate(
    x: np.ndarray,
    atoms: np.ndarray,
    lam: float,
    rho: float,
    mask: np.ndarray | None = None,
    update: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> Iterator[Iterate]:
    """Yield the iterates of Algorithm 1, for ever.

    ``mask`` is True where a sample is missing (section 5.1). ``update(D, needles, targets)`` is the
    dictionary update, with atoms as the rows of D; without it the atoms stay fixed.
    """
    shape, D, n = atoms.shape[1:], atoms.reshape(len(atoms), -1), atoms[0].size
    known = np.ones(x.shape, bool) if mask is None else ~mask
    x = np.where(known, x, 0)

    s = extract(x, shape) / n
    u = np.zeros_like(s)
    while True:
        alpha = pursuit(s + u, D, lam / rho)  # local sparse pursuit
        p = extract(x, shape) / rho + alpha @ D - u  # slice reconstruction
        x_hat = place(p, x.shape, shape)  # slice aggregation
        s = p - extract(known * x_hat, shape) / (rho + n)  # slice update via local Laplacian
        u = u + s - alpha @ D  # dual variable update
        yield Iterate(alpha, s, u, D.reshape(atoms.shape))
        if update is not None:
            D = update(D, alpha, s + u)  # dictionary update


def pursuit(targets: np.ndarray, D: np.ndarray, lam: float) -> np.ndarray:
    """argmin ½‖t − Dα‖² + lam·‖α‖₁ for each row t, by scikit-learn's LARS."""
    from sklearn.decomposition import sparse_encode  # slow to import, and needed only here

    # Its path ends within a fixed distance of lam. On scaled-up data, that is no distance at all.
    scale = 1e8 / lam
    return sparse_encode(scale * targets, D, algorithm="lasso_lars", alpha=scale * lam) / scale
