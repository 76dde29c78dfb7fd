"""Signals made of known atoms, and how well a dictionary finds them."""

import numpy as np
from scipy import signal


def plant(shape, atom_shape, channels=1, count=4, n_atoms=2, density=0.004, seed=0):
    """Signals and atoms, both with a last axis of channels."""
    rng = np.random.default_rng(seed)
    atoms = rng.standard_normal((n_atoms, *atom_shape, channels))
    atoms /= np.sqrt((atoms**2).sum(axis=tuple(range(1, atoms.ndim)), keepdims=True))
    size = (count, n_atoms, *(np.add(shape, atom_shape) - 1), 1)
    maps = (rng.random(size) < density) * rng.choice([-1, 1], size) * rng.uniform(1, 2, size)
    crop = tuple(slice(k - 1, k - 1 + n) for k, n in zip(atom_shape, shape, strict=True))
    signals = [sum(map(signal.convolve, one, atoms))[crop] for one in maps]
    return [x + 0.005 * rng.standard_normal(x.shape) for x in signals], atoms


def recovery(planted, learned):
    """The correlation of the worst-found planted atom, up to shift and sign."""
    learned = learned.reshape(*learned.shape[: planted.ndim - 1], -1)
    same_channel = planted.shape[-1] - 1
    return min(
        max(abs(signal.correlate(d, p)[..., same_channel]).max() for d in learned) for p in planted
    )
