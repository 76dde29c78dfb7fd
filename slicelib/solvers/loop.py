"""The one loop behind coding, learning, inpainting and separation."""

import itertools
from collections.abc import Callable, Iterator
from operator import methodcaller
from typing import TypeVar

import numpy as np

from slicelib import threads
from slicelib.solvers.shards import Shards
from slicelib.solvers.starting_atoms import draw_atoms
from slicelib.solvers.state import State
from slicelib.steps.updates import normalized

S = TypeVar("S", bound=State)
Iterate = tuple[Shards[S], np.ndarray]  # the state, and its atoms as rows
Update = Callable[[Shards[S], np.ndarray], Iterate[S]]

_REVIVAL_PERIOD = 10  # iterations; checking sooner would replace atoms that are just slow to start


def iterate(
    shards: Shards[S],
    atoms: np.ndarray,
    rng: np.random.Generator,
    update: Update[S] | None = None,
    constrain: Callable[[np.ndarray], np.ndarray] = lambda atoms: atoms,
    replaceable: np.ndarray | bool = True,
) -> Iterator[Iterate[S]]:
    """Update the atoms, code the signals with them, and yield the pair, again and again.

    Without an ``update`` this is sparse coding. Unused atoms that are ``replaceable`` start afresh.
    """
    dtype = shards.ask(lambda state: state.atoms.dtype)[0]
    resumed = any(shards.ask(lambda state: len(state.needles.value)))
    for done in itertools.count():
        with threads.borrowed():
            if update and (done or resumed):  # an update needs needles to learn from
                shards, atoms = update(shards, atoms)
                if done and done % _REVIVAL_PERIOD == 0:
                    atoms = _revive(shards, atoms, replaceable, rng)
                atoms = constrain(atoms)
            atoms = atoms.astype(dtype)
            shards = shards.then(methodcaller("step", atoms, rng.integers(2**63)))
        yield shards, atoms


def anchored(update: Update[S], anchors: np.ndarray, weights: np.ndarray) -> Update[S]:
    """An update that then pulls each atom towards its anchor, as a stream needs.

    The two are averaged: the atom by the energy of its coefficients, the anchor by its weight.
    """

    def averaged(shards: Shards[S], atoms: np.ndarray) -> Iterate[S]:
        shards, atoms = update(shards, atoms)
        energies = np.sum(shards.ask(State.energies), axis=0)
        return shards, normalized(energies[:, None] * atoms + weights[:, None] * anchors, atoms)

    return averaged if weights.any() else update


def _revive(
    shards: Shards[S], atoms: np.ndarray, replaceable: np.ndarray | bool, rng: np.random.Generator
) -> np.ndarray:
    unused = np.flatnonzero((sum(shards.ask(State.energies)) == 0) & replaceable)
    if len(unused):
        atoms = atoms.copy()
        atoms[unused] = draw_atoms(shards, atoms[unused], rng)
    return atoms
