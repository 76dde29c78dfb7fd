"""Algorithm 1 as the applications run it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from slicelib.solvers.loop import iterate
from slicelib.solvers.problem import Problem
from slicelib.solvers.progress import Callback, Progress, Watch, last
from slicelib.solvers.shards import Local
from slicelib.solvers.slices import SliceSolver
from slicelib.steps.cartoon import Cartoon
from slicelib.steps.updates import normalized

Advance = Callable[[float], object]  # is told each share of a job as it is done
_BAR = "{l_bar}{bar}| {elapsed}<{remaining}"


def learn(
    signals: Sequence[np.ndarray],
    masks: Sequence[np.ndarray | None],
    atoms: np.ndarray,
    lam: ArrayLike,
    *,
    rho: float,
    max_iter: int,
    update: str | None = "ksvd",
    zero_mean: bool = False,
    cartoon: Cartoon | None = None,
    rng: np.random.Generator | None = None,
    callback: Callback | None = None,
) -> Progress:
    """Run ``max_iter`` iterations from these atoms. All arrays end with an axis of channels."""
    shape, atoms = atoms.shape[1:], atoms.reshape(len(atoms), -1)

    def constrain(atoms: np.ndarray) -> np.ndarray:
        if not zero_mean:
            return atoms
        by_channel = atoms.reshape(len(atoms), -1, shape[-1])
        centred = by_channel - by_channel.mean(axis=1, keepdims=True)
        return normalized(centred.reshape(atoms.shape), atoms)

    atoms, solver = constrain(atoms), SliceSolver(rho, update=update or "ksvd")
    state = solver.start(Problem.of(signals, masks, shape[:-1], -1, lam), atoms, cartoon=cartoon)
    step = solver.atom_update(shape) if update else None
    iterates = iterate(Local(state), atoms, rng or np.random.default_rng(0), step, constrain)
    return last(Watch(-1, callback).follow(iterates, max_iter))


def cartoon_of(progress: Progress) -> Cartoon:
    """The cartoon term at an iteration of a run that has one."""
    (cartoon,) = progress.shards.ask(lambda state: state.cartoon)
    assert cartoon is not None
    return cartoon


@contextmanager
def progress_bar(label: str, verbose: bool | Advance) -> Iterator[Advance]:
    """One bar for a whole job. A job inside another is given that one's `Advance` instead."""
    shown = verbose and not callable(verbose)
    with tqdm(desc=label, total=100, disable=not shown, bar_format=_BAR, miniters=0) as bar:
        yield verbose if callable(verbose) else lambda share: bar.update(99 * share)
        bar.update(100 - bar.n)
