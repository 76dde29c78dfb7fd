"""Dictionary updates for Algorithm 1: minimize Σ‖tᵢ − Dαᵢ‖² over atoms of unit norm.

Atoms are rows here. With the needles as the rows of Γ and the targets tᵢ as the rows of T, all
updates but K-SVD need only the sums ΓᵀΓ and ΓᵀT, which is what lets them run on a cluster.
An unused atom is returned as it was.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse


def normalized(atoms: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Rows of unit norm; a zero row gives way to the fallback's."""
    norms = np.linalg.norm(atoms, axis=1, keepdims=True)
    return np.divide(atoms, norms, out=fallback.astype(atoms.dtype), where=norms > 0)


def ksvd(
    atoms: np.ndarray,
    needles: sparse.csr_array,
    pull: np.ndarray,
    project: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """K-SVD with one power step an atom (Rubinstein, Zibulevsky and Elad, 2008).

    In turn, each atom and its coefficients become d ∝ Eᵀa and a = E d, where E is the error of the
    needles that use it, without it. E is never stored. Of the error T − ΓD before the update,
    ``pull`` is Γᵀ(T − ΓD) and ``project(rows, d)`` is (T − ΓD)[rows]·d; what earlier atoms have
    changed since is added in. Refitted coefficients lack the ℓ₁ term, and are not returned.
    """
    m, atom_of, before = len(atoms), needles.indices, needles.data.astype(float)
    dtype, atoms = atoms.dtype, atoms.astype(float)  # fourth powers of the signal arise below
    sums = pull + np.bincount(atom_of, before**2, m)[:, None] * atoms
    new, after = normalized(sums, atoms), before.copy()

    # Atoms affect each other only through needles that hold more than one.
    sizes = np.diff(needles.indptr)
    row_of = np.repeat(np.arange(len(sizes)), sizes)
    shared = np.flatnonzero(sizes[row_of] > 1)
    shared = shared[np.argsort(atom_of[shared].astype(np.min_scalar_type(m)), kind="stable")]
    ends = np.bincount(atom_of[shared], minlength=m).cumsum().tolist()

    for j, (first, last) in enumerate(pairwise([0, *ends])):
        if first == last:
            continue
        entries = shared[first:last]
        rows, a = row_of[entries], before[entries]
        # A needle's entries are sorted by atom, so the earlier atoms are those before this entry.
        counts = entries - needles.indptr[rows]
        owner = np.arange(len(rows)).repeat(counts)
        earlier = np.arange(len(owner)) + (entries - counts.cumsum())[owner]
        other, was, now = atom_of[earlier], before[earlier], after[earlier]

        d = sums[j] + np.bincount(other, a[owner] * was, m) @ atoms
        d -= np.bincount(other, a[owner] * now, m) @ new
        if (norm := np.sqrt(d @ d)) > 0:
            new[j] = d / norm
        old_overlap, new_overlap = atoms @ new[j], new @ new[j]
        moved = np.bincount(owner, was * old_overlap[other] - now * new_overlap[other], len(rows))
        after[entries] = a * old_overlap[j] + moved
        if (read := counts + 1 < sizes[rows]).any():  # no atom reads a needle's last entry
            after[entries[read]] += project(rows[read], new[j].astype(dtype))
    return new.astype(dtype)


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
