"""The trainlets update (Sulam, Ophir, Zibulevsky and Elad, 2016), named in section 3.3."""

import functools
import math

import numpy as np
import pywt

from slicelib import pursuits
from slicelib.updates import normalized


def cropped_wavelets(length: int) -> np.ndarray:
    """As rows: the symlets of a longer signal, cropped to its centre and normalized."""
    levels = max(math.ceil(math.log2(length)), 1)
    synthesis = np.ones((1, 1))
    for _ in range(levels + 1):
        approximation = np.vstack([synthesis, np.zeros_like(synthesis)])
        detail = np.vstack([np.zeros_like(synthesis), np.eye(len(synthesis))])
        synthesis = pywt.idwt(approximation, detail, "sym4", "periodization")
    cropped = synthesis[:, (len(synthesis) - length) // 2 :][:, :length]
    # A wavelet that barely reaches the crop would be blown up into a copy of an impulse.
    cropped = cropped[np.linalg.norm(cropped, axis=1) > 0.1]
    return normalized(cropped, cropped)


class Trainlets:
    """Atoms that are each a sparse combination, D = AΦ, of separable cropped wavelets Φ."""

    momentum = 0.5
    density = 0.25  # non-zeros in a row of A, for each sample of an atom

    def __init__(self, atom_shape: tuple[int, ...]) -> None:
        axes = [cropped_wavelets(length) for length in atom_shape[:-1]]
        self.base = functools.reduce(np.kron, [*axes, np.eye(atom_shape[-1])])
        n = math.prod(atom_shape)
        self.sparsity = max(round(self.density * n), min(n, 4))
        self.weights = self.velocity = np.zeros((0, len(self.base)))

    def __call__(self, atoms: np.ndarray, gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
        self._follow(atoms)
        used = np.flatnonzero(gram.diagonal() > 0)
        gradient = (cross - gram @ self.weights @ self.base)[used] @ self.base.T

        # Φ is redundant. The step is the one that would be exact on each atom's present support.
        on_support = gradient * (self.weights[used] != 0)
        curvature = gram.diagonal()[used] * np.square(on_support @ self.base).sum(axis=1)
        step = np.square(on_support).sum(axis=1) / np.where(curvature > 0, curvature, np.inf)
        self.velocity[used] *= self.momentum
        self.velocity[used] += (1 - self.momentum) * step[:, None] * gradient

        moved = self.weights[used] + self.velocity[used]
        np.put_along_axis(moved, np.argsort(-np.abs(moved))[:, self.sparsity :], 0, axis=1)
        self.weights[used] = moved
        self.weights /= np.linalg.norm(self.weights @ self.base, axis=1, keepdims=True)
        return self.weights @ self.base

    def _follow(self, atoms: np.ndarray) -> None:
        """Find A by OMP for atoms that did not come from here: the first, and replaced ones."""
        if not len(self.weights):
            self.weights, self.velocity = np.zeros((2, len(atoms), len(self.base)))
        new = np.flatnonzero(np.abs(self.weights @ self.base - atoms).max(axis=1) > 1e-5)
        if len(new):
            zeros = np.zeros(len(new))
            found = pursuits.omp(
                atoms[new] @ self.base.T, self.base @ self.base.T, zeros, zeros + self.sparsity
            )
            self.weights[new] = found.matrix(len(new), len(self.base)).toarray()
            self.velocity[new] = 0
