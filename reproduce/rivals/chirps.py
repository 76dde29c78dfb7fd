"""The time series on which the methods are tuned and raced: planted chirps in noise."""

from typing import NamedTuple

import numpy as np

import slicelib as sl

NOISE, LAM_RATIO, EXCESS = 0.3, 0.1, 0.01


class Size(NamedTuple):
    samples: int
    channels: int
    n_atoms: int
    length: int


SIZES = {
    "atoms of 250": Size(100_000, 1, 5, 250),
    "32 channels": Size(50_000, 32, 10, 128),
    "atoms of 1,000": Size(100_000, 1, 8, 1000),
}


class Task(NamedTuple):
    """A signal (samples, channels) to code with `atoms` (m, length, channels), or to learn from."""

    signal: np.ndarray
    atoms: np.ndarray
    lam: float
    learn: bool
    target: float  # the objective that counts as having arrived


def tasks(size: Size, seed: int = 0) -> dict[str, Task]:
    """Coding with the planted atoms, and learning from a noisy copy of them.

    From there every method heads for the same minimum, so that a race measures speed, not luck.
    """
    rng = np.random.default_rng(seed)
    signal, atoms = planted(size, rng)
    start = _unit(atoms + 2 * _unit(rng.standard_normal(atoms.shape)))
    lam = LAM_RATIO * sl.lam_max(signal, atoms, channel_axis=-1)
    code = sl.encode(signal, atoms, lam, solver="working_set", tol=1e-4, channel_axis=-1)
    model = sl.ConvDictionaryLearning(
        size.n_atoms, (size.length,), lam, solver="working_set", init=atoms, channel_axis=-1
    )
    model.set_params(max_iter=30, tol=0, random_state=0).fit(signal)
    return {
        "learning": Task(signal, start, lam, True, (1 + EXCESS) * model.history_["objective"][-1]),
        "coding": Task(signal, atoms, lam, False, (1 + EXCESS) * code.objective),
    }


def planted(size: Size, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A noisy signal with an event for every atom's length of time, and its atoms.

    Events lie wholly inside the signal, so that the methods' ways with its ends do not matter.
    """
    time = np.linspace(0, 1, size.length)[:, np.newaxis]
    first, last = rng.uniform(2, 20, (2, size.n_atoms, 1, 1))  # cycles in an atom's length
    gain, phase = rng.uniform(size=(2, size.n_atoms, 1, size.channels))
    cycles = first * time + (last - first) * time**2 / 2 + phase
    atoms = _unit(gain * np.sin(np.pi * time) ** 2 * np.sin(2 * np.pi * cycles))

    signal = np.zeros((size.samples, size.channels))
    for event in range(size.samples // size.length):
        at = rng.integers(size.samples - size.length)
        strength = rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
        signal[at : at + size.length] += strength * atoms[event % size.n_atoms]
    return signal + NOISE * signal.std() * rng.standard_normal(signal.shape), atoms


def _unit(atoms: np.ndarray) -> np.ndarray:
    return atoms / np.linalg.norm(atoms, axis=(1, 2), keepdims=True)
