"""Dictionary updates for Algorithm 1: minimize Σ‖tᵢ − Dαᵢ‖² over atoms of unit norm.

Atoms are rows here. With the needles as the rows of Γ and the targets tᵢ as the rows of T, all
updates but K-SVD need only the sums ΓᵀΓ and ΓᵀT, which is what lets them run on a cluster.
An unused atom is returned as it was.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse


def normalized(atoms: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Rows of unit norm; a zero row gives way to the fallback's."""
    norms = np.linalg.norm(atoms, axis=1, keepdims=True)
    return np.divide(atoms, norms, out=fallback.astype(atoms.dtype), where=norms > 0)


def ksvd(
    atoms: np.ndarray, needles: sparse.csr_array, residuals: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """K-SVD with one power step an atom (Rubinstein, Zibulevsky and Elad, 2008).

    ``residuals(rows)`` gives those rows of T − ΓD as they were before the update. What the earlier
    atoms have changed since is added in through their coefficients, so T is never stored. The
    refitted coefficients lack the ℓ₁ term, and are not returned.
    """
    m = len(atoms)
    sizes = np.diff(needles.indptr)
    row_of = np.repeat(np.arange(len(sizes)), sizes)
    atom_of, old_values = needles.indices, needles.data
    by_atom = np.argsort(atom_of.astype(np.min_scalar_type(m)), kind="stable")
    ends = np.cumsum(np.bincount(atom_of, minlength=m))
    new, values = atoms.copy(), old_values.copy()

    for j, entries in enumerate(np.split(by_atom, ends[:-1])):
        if not len(entries):
            continue
        rows, a = row_of[entries], values[entries]
        # Every entry of the needles that use atom j; of these, only earlier atoms have changed.
        owner = np.repeat(np.arange(len(rows)), sizes[rows])
        shared = np.arange(len(owner)) + (needles.indptr[rows + 1] - sizes[rows].cumsum())[owner]
        earlier = atom_of[shared] < j
        owner, shared = owner[earlier], shared[earlier]
        other, before, after = atom_of[shared], old_values[shared], values[shared]

        # E is the error of these needles without atom j. First d ∝ Eᵀa, then a = E d.
        pieces = [slice(first, first + 4096) for first in range(0, len(rows), 4096)]
        d = (a @ a) * atoms[j]
        for piece in reversed(pieces):
            patches = residuals(rows[piece])
            d += a[piece] @ patches
        d += np.bincount(other, a[owner] * before, m) @ atoms
        d -= np.bincount(other, a[owner] * after, m) @ new
        if (norm := np.sqrt(d @ d)) == 0:
            continue
        new[j] = d = d / norm
        was, now = atoms @ d, new @ d
        fitted = np.concatenate([patches @ d] + [residuals(rows[p]) @ d for p in pieces[1:]])
        moved = np.bincount(owner, before * was[other] - after * now[other], len(rows))
        values[entries] = a * was[j] + fitted + moved
    return new


def mod(atoms: np.ndarray, gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """The method of optimal directions (Engan et al., 1999): least squares, then unit norms."""
    # A trace of ridge keeps the system solvable when two atoms are always used together.
    ridge = np.where(gram.diagonal() > 0, 1e-12 * gram.diagonal(), 1)
    return normalized(atoms + np.linalg.solve(gram + np.diag(ridge), cross - gram @ atoms), atoms)


class Online:
    """One sweep of block coordinate descent on running sums (Mairal et al., 2009)."""

    memory = 0.5  # the share of the sums that survives an iteration

    def __init__(self) -> None:
        self.gram = self.cross = np.zeros(())

    def __call__(self, atoms: np.ndarray, gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
        # An unused atom may be replaced, so it forgets all.
        used = gram.diagonal() > 0
        self.gram = gram + self.memory * self.gram * np.outer(used, used)
        self.cross = cross + self.memory * self.cross * used[:, None]
        atoms = atoms.copy()
        for j in np.flatnonzero(used):
            atom = atoms[j] + (self.cross[j] - self.gram[j] @ atoms) / self.gram[j, j]
            atoms[j] = normalized(atom[None], atoms[j, None])[0]
        return atoms
