"""A second solver for the same objective. It is this project's addition, not the paper's.

It keeps the locality and drops the consensus. An iteration visits the blocks of positions, even
ones and then odd ones, so that blocks solved together share no sample. In each it

1. correlates the residual with the atoms;
2. adds the entries that violate |correlation| ≤ λ and are the strongest around them;
3. takes proximal gradient steps on the support alone, and drops the zeros.

When learning, the atoms take two conjugate gradient steps between iterations, and now and then
one that is cut off by its window is moved back in.

λ starts high and falls to its value, which keeps the support small. From then on no step raises
the objective.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from slicelib.checks import Shape
from slicelib.model.canvas import peak
from slicelib.model.code import Code, dot
from slicelib.model.needles import Needles
from slicelib.solvers.loop import Iterate
from slicelib.solvers.problem import Problem
from slicelib.solvers.shards import Shards
from slicelib.solvers.state import State
from slicelib.steps.updates import normalized
from slicelib.threads import each

_DECAY = 0.7  # of λ in an iteration, starting from the largest correlation
_CODE_STEPS = 12
_FINAL_CODE_STEPS = 30  # once neither λ nor the atoms move, a support is worth more work
_ATOM_STEPS = 2
_RECENTRING_PERIOD = 5  # iterations
_SPARE = 0.05  # shift an atom only if the row that it would lose is almost empty
_OVERSHOOT = 1.8  # of the atoms' step; anything below 2 still descends


class WorkingSet:
    """The counterpart of `SliceSolver`. It has no options."""

    def start(
        self, problem: Problem, atoms: np.ndarray, codes: Sequence[Code] = ()
    ) -> WorkingSetState:
        atoms = atoms.astype(problem.x.dtype)
        resumed = problem.resume(codes, atoms)
        needles = resumed[0] if resumed else Needles.empty(atoms.dtype)
        error = problem.error(needles, atoms, None)
        levels = np.full(len(problem.canvas.blocks), 1 if resumed else np.inf)
        return WorkingSetState(problem, atoms, needles, error, error, None, levels)

    def atom_update(self, atom_shape: Shape) -> WorkingSetUpdate:
        return WorkingSetUpdate(atom_shape)


@dataclass(frozen=True)
class WorkingSetState(State):
    levels: np.ndarray  # for each block, its present λ over the final one
    side: int = 1  # to which the edges between the blocks are moved
    change: np.ndarray | None = None  # of DΓ, along a direction in which the atoms may move

    @cached_property
    def edges(self) -> np.ndarray:
        """Of the blocks. They move to and fro, since needles across an edge are slow to agree."""
        canvas = self.problem.canvas
        edges = np.array([0] + [stop for _, stop in canvas.blocks])
        edges[1:-1] += self.side * (canvas.reach // 2)
        return edges

    def step(self, atoms: np.ndarray, seed: int) -> WorkingSetState:
        same = np.array_equal(atoms, self.atoms)
        error = self.error.copy() if same else self.problem.error(self.needles, atoms, None)
        levels = self.levels.copy()
        new = replace(self, atoms=atoms, error=error, r=error, levels=levels, side=-self.side)
        steps = np.where(same & (levels == 1), _FINAL_CODE_STEPS, _CODE_STEPS)
        parts = []
        for phase in (range(0, len(levels), 2), range(1, len(levels), 2)):
            parts += each(lambda index: new._improve(index, steps[index]), phase)
        return replace(new, needles=Needles.join(parts))

    def _improve(self, index: int, steps: int) -> Needles:
        """Better needles for one block. Changes the error and the block's level in place."""
        problem, canvas = self.problem, self.problem.canvas
        start, stop = self.edges[index : index + 2].tolist()
        old = self.needles.between(start, stop)

        excess = np.empty(stop - start, self.error.dtype)
        for first, last, columns in canvas.correlate(self.error, self.atoms, start, stop):
            present = old.between(first, last)
            columns[present.atom, present.position - first] = 0
            excess[first - start : last - start] = peak(columns)
        excess /= problem.lam[start:stop]
        level = self.levels[index] if self.levels[index] < np.inf else excess.max()
        level = self.levels[index] = max(_DECAY * float(level), 1.0)

        positions = start + np.flatnonzero((excess > level) & _strongest(excess, canvas.strides))
        scores = np.abs(canvas.extract(self.error, positions) @ self.atoms.T)
        present = old.take(np.isin(old.position, positions, kind="table"))
        scores[positions.searchsorted(present.position), present.atom] = -1
        added = Needles(positions, scores.argmax(axis=1), np.zeros(len(positions), excess.dtype))
        position, atom, value = Needles.join([old, added])
        if not len(value):
            return old

        span = canvas.span(start, stop)
        columns = canvas.placement(self.atoms[atom], position - start, span.stop - span.start)
        known, lam = problem.known[span], problem.lam[position] * level
        if steps == _FINAL_CODE_STEPS and known.mean() < 0.7:  # then the copy pays
            columns = _only(columns, canvas.extract(problem.known, position))
        value, self.error[span] = _descend_needles(
            columns, known, self.error[span], value, lam, steps
        )
        return Needles(position, atom, value).take(value != 0)

    def slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each atom: minus the fit's gradient, its coefficients' energy, and their penalty."""
        canvas, (position, atom, value) = self.problem.canvas, self.needles
        level = self.levels[self.edges[1:].searchsorted(position, "right")]
        costs = np.bincount(atom, level * self.problem.lam[position] * abs(value), len(self.atoms))
        pull = canvas.weighted_patches(self.error, self.needles, len(self.atoms))
        return pull, self.energies(), costs

    def shift(self, atoms: np.ndarray, shifts: np.ndarray) -> WorkingSetState:
        """Follow atoms that have moved within their windows."""
        canvas, inside = self.problem.canvas, np.zeros(self.problem.canvas.n_positions, bool)
        for index in range(len(canvas.grids)):
            canvas.grid(inside, index)[...] = True
        moved = self.needles.at(
            self.needles.position - (shifts @ canvas.strides)[self.needles.atom]
        )
        moved = Needles.join([moved]).between(0, canvas.n_positions)
        needles = moved.take(inside[moved.position])
        error = self.problem.error(needles, atoms, None)
        return replace(self, atoms=atoms, needles=needles, error=error, r=error)

    def aim(self, direction: np.ndarray) -> WorkingSetState:
        change = self.problem.canvas.synthesize(self.needles, direction.astype(self.atoms.dtype))
        return replace(self, change=change * self.problem.known)

    def curvature(self) -> float:
        assert self.change is not None
        return dot(self.change, self.change)

    def move(self, length: float, atoms: np.ndarray, norms: np.ndarray) -> WorkingSetState:
        """Go ``length`` along the direction, to atoms that were then divided by ``norms``."""
        assert self.change is not None
        position, atom, value = self.needles
        needles = Needles(position, atom, value * norms.astype(value.dtype)[atom])
        error, atoms = self.error - length * self.change, atoms.astype(value.dtype)
        return replace(self, atoms=atoms, needles=needles, error=error, r=error, change=None)


@dataclass
class WorkingSetUpdate:
    """The step on the atoms, over all the shards."""

    atom_shape: Shape
    calls: int = 0

    def __call__(
        self, shards: Shards[WorkingSetState], atoms: np.ndarray
    ) -> Iterate[WorkingSetState]:
        self.calls += 1
        if self.calls % _RECENTRING_PERIOD == 0:
            shifted, shifts = _recentred(atoms, self.atom_shape)
            if shifts.any():
                trial = descend_atoms(shards.then(WorkingSetState.shift, shifted, shifts), shifted)
                if trial[0].total(State.summary)[0] < shards.total(State.summary)[0]:
                    return trial
        return descend_atoms(shards, atoms)


def _recentred(atoms: np.ndarray, atom_shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Move by one sample each atom that is cut off at one face and all but empty at the other."""
    windows = atoms.reshape(-1, *atom_shape).copy()
    shifts = np.zeros((len(atoms), len(atom_shape) - 1), int)
    for axis in range(shifts.shape[1]):
        view = np.moveaxis(windows, axis + 1, 1)
        first, last = (np.square(view[:, i]).reshape(len(view), -1).sum(axis=1) for i in (0, -1))
        for shift, face, spare, cut in ((-1, 0, first, last), (1, -1, last, first)):
            moves = (spare < _SPARE / view.shape[1]) & (cut > 10 * spare)
            view[moves, face] = 0
            view[moves], shifts[moves, axis] = np.roll(view[moves], shift, axis=1), shift
    return normalized(windows.reshape(atoms.shape), atoms), shifts


def descend_atoms(shards: Shards[WorkingSetState], atoms: np.ndarray) -> Iterate[WorkingSetState]:
    """Conjugate gradient steps on ½‖A(X − DΓ)‖² + Σⱼ costⱼ‖dⱼ‖.

    That is the objective after each atom's norm has been moved into its coefficients, so no
    projection is needed. Each atom's step is scaled by the energy of its coefficients.
    """
    atoms = atoms.astype(float)
    direction, previous = np.zeros_like(atoms), np.inf
    for _ in range(_ATOM_STEPS):
        pull, energies, costs = shards.total(WorkingSetState.slopes)
        downhill = pull - costs[:, None] * atoms
        scaled = downhill / np.where(energies > 0, energies, np.inf)[:, None]
        size = np.vdot(scaled, downhill)
        if not size > 0:
            break
        direction, previous = scaled + size / previous * direction, size

        aimed = shards.then(WorkingSetState.aim, direction)
        # ‖d + θΔ‖ ≤ 1 + θ⟨d, Δ⟩ + θ²‖Δ‖²/2 bounds the objective by a parabola.
        curvature = sum(aimed.ask(WorkingSetState.curvature)) + costs @ (direction**2).sum(axis=1)
        if not curvature > 0:
            break
        length = _OVERSHOOT * float(np.vdot(direction, downhill) / curvature)
        atoms = atoms + length * direction
        norms = np.linalg.norm(atoms, axis=1)
        atoms, direction = atoms / norms[:, None], direction / norms[:, None]
        shards = aimed.then(WorkingSetState.move, length, atoms, norms)
    return shards, atoms


def _strongest(values: np.ndarray, strides: Sequence[int]) -> np.ndarray:
    """Where no position next to this one, diagonals included, has a larger value."""
    largest = values.copy()
    for stride in strides:
        before = largest.copy()
        np.maximum(largest[stride:], before[:-stride], out=largest[stride:])
        np.maximum(largest[:-stride], before[stride:], out=largest[:-stride])
    return values == largest


def _only(columns: sparse.csc_array, kept: np.ndarray) -> sparse.csc_array:
    """Keep some entries of full columns; ``kept`` has a row for each column."""
    entries = np.flatnonzero(kept)
    starts = entries.searchsorted(columns.indptr).astype(columns.indptr.dtype)
    return sparse.csc_array(
        (columns.data[entries], columns.indices[entries], starts), columns.shape
    )


def _descend_needles(
    columns: sparse.csc_array,
    known: np.ndarray,
    error: np.ndarray,
    x: np.ndarray,
    lam: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Proximal gradient steps from ``x``, whose error is given. Returns the best x and its error.

    The lengths alternate between Barzilai and Borwein's two, which reach an accuracy in about half
    the steps of FISTA here. The objective may rise between steps, but never above its start.
    """
    rows, known = columns.T, known.astype(x.dtype)
    best, best_gain, gain = (x, error), 0.0, 0.0
    correlations, step = rows @ error, 0.3
    for k in range(steps):
        while True:
            # Exact lengths would amplify rounding errors, from step to step.
            step = 2 ** (round(4 * math.log2(step)) / 4)
            moved = x + step * correlations
            moved -= np.clip(moved, -step * lam, step * lam)
            shift = moved - x
            change = (columns @ shift) * known
            distance, curvature = float(shift @ shift), float(change @ change)
            gained = float(correlations @ shift + lam @ (abs(x) - abs(moved))) - curvature / 2
            if gain + gained >= 0 or not step * curvature > distance:
                break
            step = min(step / 2, distance / curvature)
        x, error, gain = moved, error - change, gain + gained
        if gain >= best_gain:
            best, best_gain = (x, error), gain
        if k + 1 == steps or not curvature > 0:
            break
        previous, correlations = correlations, rows @ error
        turn = (correlations - previous) * (shift != 0)
        step = curvature / float(turn @ turn) if k % 2 and turn @ turn > 0 else distance / curvature
    return best
