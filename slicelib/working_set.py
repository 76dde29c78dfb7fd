"""A second solver for the same objective. It is this project's addition, not the paper's.

It keeps the locality and drops the consensus. An iteration visits the blocks of positions, even
ones and then odd ones, so that blocks solved together share no sample. In each it

1. correlates the residual with the atoms;
2. adds the entries that violate |correlation| ≤ λ and are the strongest around them;
3. takes accelerated proximal steps on the support alone, and drops the zeros.

λ starts high and falls to its value, which keeps the support small. From then on no step raises
the objective.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from slicelib.canvas import peak
from slicelib.code import Code, dot
from slicelib.needles import Needles
from slicelib.problem import Problem, State
from slicelib.shards import Shards
from slicelib.threads import each

import os

_FIRST_LEVEL = float(
    os.environ.get("FIRST", 0.5)
)  # the first λ, as a share of the largest correlation
_DECAY = float(os.environ.get("DECAY", 0.7))  # of λ in an iteration
_CODE_STEPS = int(os.environ.get("STEPS", 10))
_ATOM_STEPS = int(os.environ.get("ASTEPS", 2))
_RADIUS = int(os.environ.get("RADIUS", 1))
_OVER = float(os.environ.get("OVER", 1))


class WorkingSet:
    def start(
        self, problem: Problem, atoms: np.ndarray, codes: Sequence[Code] = ()
    ) -> WorkingSetState:
        atoms = atoms.astype(problem.x.dtype)
        resumed = problem.resume(codes, atoms)
        needles = resumed[0] if resumed else Needles.empty(atoms.dtype)
        error = problem.error(needles, atoms, None)
        levels = np.full(len(problem.canvas.blocks), 1 if resumed else np.inf)
        return WorkingSetState(problem, atoms, needles, error, error, None, levels)


@dataclass(frozen=True)
class WorkingSetState(State):
    levels: np.ndarray  # for each block, its present λ over the final one
    change: np.ndarray | None = None  # of DΓ, along a direction in which the atoms may move

    def code(self, atoms: np.ndarray, seed: int) -> WorkingSetState:
        error, levels = self.error.copy(), self.levels.copy()
        new = replace(self, atoms=atoms.astype(error.dtype), error=error, r=error, levels=levels)
        parts = each(new._improve, range(0, len(levels), 2))
        parts += each(new._improve, range(1, len(levels), 2))
        return replace(new, needles=Needles.join(parts))

    def _improve(self, index: int) -> Needles:
        """Better needles for one block. Changes the error and the block's level in place."""
        problem, canvas = self.problem, self.problem.canvas
        start, stop = canvas.blocks[index]
        old = self.needles.between(start, stop)

        excess = np.empty(stop - start, self.error.dtype)
        for first, last, columns in canvas.correlate(self.error, self.atoms, start, stop):
            present = old.between(first, last)
            columns[present.atom, present.position - first] = 0
            excess[first - start : last - start] = peak(columns)
        excess /= problem.lam[start:stop]
        level = (
            _DECAY * self.levels[index]
            if self.levels[index] < np.inf
            else _FIRST_LEVEL * excess.max()
        )
        level = self.levels[index] = max(float(level), 1.0)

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
        lam = problem.lam[position] * level
        value, self.error[span] = _descend(
            columns, problem.known[span], self.error[span], value, lam
        )
        return Needles(position, atom, value).take(value != 0)

    def slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each atom: minus the fit's gradient, its coefficients' energy, and their penalty."""
        canvas, (position, atom, value) = self.problem.canvas, self.needles
        level = (
            self.levels[np.searchsorted(canvas.blocks, position, side="right") - 1]
            if False
            else self.levels[
                np.searchsorted([stop for _, stop in canvas.blocks], position, "right")
            ]
        )
        costs = np.bincount(atom, level * self.problem.lam[position] * abs(value), len(self.atoms))
        pull = canvas.weighted_patches(self.error, self.needles, len(self.atoms))
        return pull, self.energies(), costs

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


def update_atoms(shards: Shards, atoms: np.ndarray) -> tuple[Shards, np.ndarray]:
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
        # ‖d + θΔ‖ ≤ 1 + θ⟨d, Δ⟩ + θ²‖Δ‖²/2 bounds the objective by a parabola; go to its bottom.
        curvature = sum(aimed.ask(WorkingSetState.curvature)) + costs @ (direction**2).sum(axis=1)
        length = _OVER * float(np.vdot(direction, downhill) / curvature)
        atoms = atoms + length * direction
        norms = np.linalg.norm(atoms, axis=1)
        atoms, direction = atoms / norms[:, None], direction / norms[:, None]
        shards = aimed.then(WorkingSetState.move, length, atoms, norms)
    return shards, atoms


def _strongest(values: np.ndarray, strides: Sequence[int]) -> np.ndarray:
    """Where no position next to this one, diagonals included, has a larger value."""
    largest = values.copy()
    for stride in list(strides) * _RADIUS:
        before = largest.copy()
        np.maximum(largest[stride:], before[:-stride], out=largest[stride:])
        np.maximum(largest[:-stride], before[stride:], out=largest[:-stride])
    return values == largest


def _descend(
    columns: sparse.csc_array, known: np.ndarray, error: np.ndarray, x: np.ndarray, lam: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """FISTA with backtracking from ``x``, whose error is given. Returns the best x and its error."""
    rows, known = columns.T, known.astype(x.dtype)
    start = x, error
    ahead, error_ahead, step = x, error, 0.5
    for k in range(_CODE_STEPS):
        correlations = rows @ error_ahead
        while True:
            moved = ahead + step * correlations
            moved -= np.clip(moved, -step * lam, step * lam)
            difference = moved - ahead
            change = columns @ difference
            change *= known
            curvature, distance = float(change @ change), float(difference @ difference)
            if not step * curvature > distance:
                break
            step = min(0.7 * step, distance / curvature)
        new_error = error_ahead - change
        momentum = k / (k + 3)
        ahead, error_ahead = (
            moved + momentum * (moved - x),
            new_error + momentum * (new_error - error),
        )
        x, error = moved, new_error
        step *= 1.1
    gain = dot(start[1] - error, start[1] + error) / 2 + dot(lam, abs(start[0]) - abs(x))
    return (x, error) if gain > 0 else start
