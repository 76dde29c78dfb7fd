"""The trainlets update (Sulam, Ophir, Zibulevsky and Elad, 2016), named in section 3.1."""

import functools
import math

import numpy as np
import pywt

from slicelib.steps import pursuits
from slicelib.steps.updates import normalized


def cropped_wavelets(length: int) -> np.ndarray:
    """As rows: the symlets of a longer signal, cropped to its centre and normalized."""
    longer = 2 ** (math.ceil(math.log2(length)) + 1)
    synthesis = np.eye(min(longer, 4))
    while len(synthesis) < longer:
        approximation = np.vstack([synthesis, np.zeros_like(synthesis)])
        detail = np.vstack([np.zeros_like(synthesis), np.eye(len(synthesis))])
        synthesis = pywt.idwt(approximation, detail, "sym4", "periodization")
    cropped = synthesis[:, (len(synthesis) - length) // 2 :][:, :length]
    # A wavelet that barely reaches the crop would be blown up into a copy of an impulse.
    cropped = cropped[np.linalg.norm(cropped, axis=1) > 0.3]
    return normalized(cropped, cropped)


class Trainlets:
    """Atoms that are each a sparse combination, D = AΦ, of separable cropped wavelets Φ."""

    density = 0.25  # non-zeros in a row of A, for each sample of an atom
    momentum = 0.9
    n_steps = 20  # Φ is so coherent that the safe step is short

    def __init__(self, atom_shape: tuple[int, ...]) -> None:
        axes = [cropped_wavelets(length) for length in atom_shape[:-1]]
        self.base = functools.reduce(np.kron, [*axes, np.eye(atom_shape[-1])])
        self.step = 1 / math.prod(np.linalg.norm(axis, 2) ** 2 for axis in axes)
        n = math.prod(atom_shape)
        self.sparsity = max(round(self.density * n), min(n, 4))
        self.weights = np.zeros((0, len(self.base)))

    def __call__(self, atoms: np.ndarray, gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
        """Gradient steps with momentum on the rows of A in use, each followed by thresholding."""
        self._follow(atoms)
        used = np.flatnonzero(gram.diagonal() > 0)
        gram, cross = gram[np.ix_(used, used)], cross[used]
        steps = self.step / np.abs(gram).sum(axis=1, keepdims=True)
        weights = previous = self.weights[used]
        for _ in range(self.n_steps):
            ahead, previous = weights + self.momentum * (weights - previous), weights
            weights = ahead + steps * (cross - gram @ (ahead @ self.base)) @ self.base.T
            np.put_along_axis(weights, np.argsort(-np.abs(weights))[:, self.sparsity :], 0, axis=1)
        self.weights[used] = weights
        self.weights /= np.linalg.norm(self.weights @ self.base, axis=1, keepdims=True)
        return self.weights @ self.base

    def _follow(self, atoms: np.ndarray) -> None:
        """Find A by OMP for atoms that did not come from here: the first, and replaced ones."""
        if not len(self.weights):
            self.weights = np.zeros((len(atoms), len(self.base)))
        new = np.flatnonzero(np.abs(self.weights @ self.base - atoms).max(axis=1) > 1e-5)
        if len(new):
            zeros = np.zeros(len(new))
            found = pursuits.omp(
                atoms[new] @ self.base.T, self.base @ self.base.T, zeros, zeros + self.sparsity
            )
            self.weights[new] = found.matrix(len(new), len(self.base)).toarray()
