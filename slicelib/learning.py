"""The one loop behind coding, learning, inpainting and separation."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from slicelib import checks, threads
from slicelib.canvas import Shape
from slicelib.cartoon import Cartoon
from slicelib.code import Code
from slicelib.problem import Problem, State, shaped
from slicelib.shards import Shards
from slicelib.slice_solver import SliceSolver, SliceUpdate
from slicelib.updates import normalized
from slicelib.working_set import WorkingSet

Update = Callable[[Shards, np.ndarray], tuple[Shards, np.ndarray]]

_REVIVAL_PERIOD = 10  # iterations; at the start, all atoms are unused
_SLICE_DEFAULTS = {
    "pursuit": "lars", "update": "ksvd", "rho": "auto", "max_nonzero": None, "subsample": 1.0
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Progress:
    """What a ``callback`` is given after each iteration.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    objective : float
    seconds : float
        Since the start, without the time spent in the callback.
    nonzeros : int
    atoms : ndarray
        Those that the needles were coded with.
    """

    iteration: int
    objective: float
    seconds: float
    nonzeros: int
    atoms: np.ndarray = field(repr=False)
    _shards: Shards = field(repr=False)
    _channel_axis: int | None = field(repr=False)

    def codes(self) -> list[Code]:
        """The code of each signal at this iteration."""
        return self._shards.codes(self._channel_axis)

    @property
    def cartoon(self) -> Cartoon:
        return self._shards.held.cartoon


@dataclass
class Loop:
    """An iteration updates the atoms, codes the signals with them, and reports that pair."""

    atom_shape: Shape
    channel_axis: int | None
    rng: np.random.Generator
    callback: Callable[[Progress], Any] | None = None
    verbose: bool = False
    zero_mean: bool = False
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        if not (self.callback is None or callable(self.callback)):
            raise TypeError(f"callback must be a callable or None; got {self.callback!r}")

    def run(
        self,
        shards: Shards,
        atoms: np.ndarray,
        max_iter: int,
        update: Update | None = None,
        converged: Callable[[Progress], bool] = lambda progress: False,
        replaceable: np.ndarray | bool = True,
    ) -> Iterator[Progress]:
        """Yield each iteration. Of the ``replaceable`` atoms, unused ones get a fresh start."""
        dtype = shards.ask(lambda state: state.atoms.dtype)[0]
        resumed = any(shards.ask(lambda state: len(state.needles.value)))
        with tqdm(total=max_iter, disable=not self.verbose, unit="it") as bar:
            for iteration in range(1, max_iter + 1):
                with threads.borrowed():
                    if update is not None and (iteration > 1 or resumed):
                        shards, atoms = update(shards, atoms)
                        if iteration > 1 and iteration % _REVIVAL_PERIOD == 1:
                            atoms = self._revive(shards, atoms, replaceable)
                        if self.zero_mean:
                            atoms = self._centred(atoms)
                    atoms = atoms.astype(dtype)
                    shards = shards.then(methodcaller("code", atoms, self.rng.integers(2**63)))
                    objective, nonzeros = shards.total(State.summary)

                seconds = time.perf_counter() - self.started
                public = shaped(atoms, self.atom_shape, self.channel_axis)
                public.flags.writeable = False
                progress = Progress(
                    iteration, objective, seconds, nonzeros, public, shards, self.channel_axis
                )
                yield progress
                bar.set_postfix(objective=f"{objective:.6g}", refresh=False)
                bar.update()
                paused = time.perf_counter()
                stop = self.callback is not None and self.callback(progress)
                self.started += time.perf_counter() - paused
                if (isinstance(stop, bool | np.bool_) and stop) or converged(progress):
                    break

    def _revive(self, shards: Shards, atoms: np.ndarray, replaceable: Any) -> np.ndarray:
        dead = np.flatnonzero((sum(shards.ask(State.energies)) == 0) & replaceable)
        if len(dead):
            atoms = atoms.copy()
            atoms[dead] = draw_atoms(shards, atoms[dead], self.rng)
        return atoms

    def _centred(self, atoms: np.ndarray) -> np.ndarray:
        by_channel = atoms.reshape(len(atoms), -1, self.atom_shape[-1])
        centred = by_channel - by_channel.mean(axis=1, keepdims=True)
        return normalized(centred.reshape(atoms.shape), atoms)


def choose_solver(solver: Any, **options: Any) -> SliceSolver | WorkingSet:
    """The named solver. The working set refuses the options of the other."""
    checks.choice(solver, "solver", ["slice", "working_set"])
    if solver == "slice":
        return SliceSolver(options["rho"], options["pursuit"], options["subsample"])
    for name, value in options.items():
        default = _SLICE_DEFAULTS[name]
        if not (value is default or (np.isscalar(value) and value == default)):
            given = repr(value) if np.isscalar(value) else type(value).__name__
            raise ValueError(
                f"{name} belongs to solver='slice'; with solver='working_set' it must stay "
                f"{default!r}; got {given}"
            )
    return WorkingSet()


def anchored(update: Update, anchors: np.ndarray, weights: np.ndarray) -> Update:
    """An update that averages each atom, weighted by its coefficients' energy, with its anchor."""

    def averaged(shards: Shards, atoms: np.ndarray) -> tuple[Shards, np.ndarray]:
        shards, atoms = update(shards, atoms)
        energies = np.sum(shards.ask(State.energies), axis=0)
        return shards, normalized(energies[:, None] * atoms + weights[:, None] * anchors, atoms)

    return averaged if weights.any() else update


def noise_atoms(n_atoms: int, atom_shape: Shape, rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal((n_atoms, *atom_shape)).reshape(n_atoms, -1)
    return normalized(noise, noise)


def draw_atoms(shards: Shards, atoms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Replace atoms by patches of what is still unexplained, as far as there are any."""
    count = 3 * len(atoms)  # with spares, since centring can bring several draws to one patch
    offers = shards.ask(methodcaller("candidates", count, rng.integers(2**63)))
    tickets, patches = map(np.concatenate, zip(*offers, strict=True))
    patches = patches[np.argsort(tickets)[:count]].astype(float)
    distinct = np.sort(np.unique(patches, axis=0, return_index=True)[1])
    patches = patches[distinct[: len(atoms)]]
    return np.vstack([normalized(patches, atoms[: len(patches)]), atoms[len(patches) :]])


def warn_if_empty(progress: Progress) -> None:
    """Say so if λ is what keeps every code empty."""
    if progress.nonzeros == 0:
        largest, too_large = zip(*progress._shards.ask(State.lam_max), strict=True)
        if all(too_large) and max(largest) > 0:
            message = (
                f"every code is empty: lam must be below {max(largest):.3g}, the largest "
                f"correlation of an atom with the data. Try lam={max(largest) / 10:.2g}"
            )
            warnings.warn(message, UserWarning, stacklevel=3)


def initial_atoms(
    signals: Sequence[np.ndarray],
    masks: Sequence[np.ndarray | None],
    n_atoms: int,
    atom_shape: Shape,
    rng: np.random.Generator,
) -> np.ndarray:
    """Patches of signals with a last axis of channels, as (n_atoms, *atom_shape, channels)."""
    problem = Problem.of(signals, masks, atom_shape[: signals[0].ndim - 1], -1, 1.0)
    atom_shape = problem.canvas.atom_shape
    atoms = draw_atoms(Shards(problem), noise_atoms(n_atoms, atom_shape, rng), rng)
    return atoms.reshape(n_atoms, *atom_shape).astype(problem.x.dtype)


def learn(
    signals: Sequence[np.ndarray],
    masks: Sequence[np.ndarray | None],
    atoms: np.ndarray,
    lam: Any,
    *,
    rho: Any,
    max_iter: int,
    update: str | None = "ksvd",
    zero_mean: bool = False,
    cartoon: Cartoon | None = None,
    rng: np.random.Generator | None = None,
    verbose: bool = False,
) -> Progress:
    """Algorithm 1 for the applications of section 5. All arrays end with an axis of channels."""
    atom_shape, atoms = atoms.shape[1:], atoms.reshape(len(atoms), -1)
    loop = Loop(atom_shape, -1, rng or np.random.default_rng(0), None, verbose, zero_mean)
    atoms = loop._centred(atoms) if zero_mean else atoms
    problem = Problem.of(signals, masks, atom_shape[:-1], -1, lam)
    shards = Shards(SliceSolver(rho).start(problem, atoms, cartoon=cartoon))
    return last(
        loop.run(shards, atoms, max_iter, SliceUpdate(update, atom_shape) if update else None)
    )


def last(iterations: Iterator[Progress]) -> Progress:
    for progress in iterations:  # noqa: B007
        pass
    return progress
