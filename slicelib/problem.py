"""The problem that both solvers work on, and what any iterate of it can tell.

minimize  ½‖A(X − DΓ)‖² + Σ λᵢ‖αᵢ‖₁,  where A keeps the known samples (section 5.1).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from slicelib import checks
from slicelib.canvas import Canvas, Shape
from slicelib.cartoon import Cartoon
from slicelib.code import Code, dot
from slicelib.needles import Needles


class Problem:
    """Checked signals on one canvas, with λ and the limit on non-zeros at every position.

    ``numbers`` are the signals' places in the whole collection, of which a worker holds a part.
    """

    def __init__(
        self,
        signals: Sequence[checks.Signal],
        atom_shape: Shape,
        lam: Any,
        max_nonzero: Any = None,
        numbers: Sequence[int] | None = None,
    ) -> None:
        arrays, masks = zip(*signals, strict=True)
        if (channels := {x.shape[-1] for x in arrays}) != {atom_shape[-1]}:
            raise ValueError(
                f"every signal must have the atoms' {atom_shape[-1]} channels on its channel_axis; "
                f"got {', '.join(map(str, sorted(channels)))}"
            )
        self.canvas = Canvas([x.shape for x in arrays], atom_shape)
        self.numbers = range(len(arrays)) if numbers is None else numbers
        self.x = self.canvas.paint(arrays, np.result_type(*{x.dtype for x in arrays}))
        self.known = self.canvas.paint([True if mask is None else ~mask for mask in masks], bool)

        if lam is None or np.isscalar(lam):
            lam = checks.number(lam, "lam", 0, above=True)
        self.lam = self._spread(lam, "lam", self.x.dtype)
        checks.number(self.lam.min(), "lam", 0, above=True)
        if max_nonzero is None or np.isscalar(max_nonzero):
            max_nonzero = checks.count(2**30 if max_nonzero is None else max_nonzero, "max_nonzero")
        self.limit = self._spread(max_nonzero, "max_nonzero", np.dtype(np.float32))
        if self.limit.strides[0] and ((self.limit < 0) | (self.limit % 1 > 0)).any():
            raise ValueError("a map of max_nonzero must hold integers >= 0; got other values")

    @classmethod
    def of(
        cls,
        signals: Sequence[Any],
        masks: Sequence[Any],
        atom_shape: Shape,
        channel_axis: int | None,
        *options: Any,
    ) -> Problem:
        """From signals and masks as users give them, and an atom's shape without channels."""
        if any(map(checks.is_lazy, signals)):
            raise TypeError("signals must be arrays; got Dask loaders, which need fit(client=...)")
        checked = [
            checks.signal(signal, mask, len(atom_shape), channel_axis, "each of signals")
            for signal, mask in zip(signals, masks, strict=True)
        ]
        return cls(checked, (*atom_shape, checked[0][0].shape[-1]), *options)

    def _spread(self, value: Any, name: str, dtype: np.dtype) -> np.ndarray:
        """A value for each position: the one at its atom's centre, or the nearest in the signal."""
        canvas = self.canvas
        if np.isscalar(value):
            return np.broadcast_to(np.array(value, dtype), canvas.n_positions)
        spread = np.ones(canvas.n_positions, dtype)
        padding = [(margin // 2, margin - margin // 2) for margin in canvas.margin]
        for index, given in enumerate(checks.for_each(value, name, *canvas.grids.shape)):
            values, shape = checks.finite_array(given, name), canvas.signal(self.x, index).shape
            if values.shape != shape[:-1]:
                raise ValueError(
                    f"{name} must be a number, or an array of the signal's shape without channels, "
                    f"{shape[:-1]}; got shape {values.shape}"
                )
            canvas.grid(spread, index)[...] = np.pad(values, padding, mode="edge")
        return spread

    def signals_as(self, image: np.ndarray) -> list[np.ndarray]:
        return [self.canvas.signal(image, index) for index in range(len(self.numbers))]

    def penalty(self, needles: Needles) -> float:
        return dot(self.lam[needles.position], np.abs(needles.value))

    def error(self, needles: Needles, atoms: np.ndarray, cartoon: Cartoon | None) -> np.ndarray:
        """A(X − DΓ − Z)."""
        error = self.x - self.canvas.synthesize(needles, atoms) if needles.value.size else +self.x
        if cartoon is not None:
            self.canvas.signal(error, 0)[...] -= cartoon.image
        error *= self.known
        return error

    def candidates(
        self, count: int, seed: int, image: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tickets and patches, near samples of ``image`` or X drawn by their energy.

        The lowest tickets win. Each signal has its own random stream, so the winners do not depend
        on how the signals are shared among workers.
        """
        image, canvas = self.x if image is None else image, self.canvas
        tickets, positions = [], []
        for index, signal in enumerate(self.signals_as(image)):
            energy = np.square(signal, dtype=float).sum(axis=-1).ravel()
            lively = np.flatnonzero(energy)
            rng = np.random.default_rng([seed, self.numbers[index]])
            drawn = rng.exponential(size=len(lively)) / energy[lively]
            best = np.argpartition(drawn, count)[:count] if len(drawn) > count else slice(None)
            centres = np.transpose(np.unravel_index(lively[best], signal.shape[:-1]))
            positions.append(
                (canvas.origins[index] + centres + canvas.margin // 2) @ canvas.strides
            )
            tickets.append(drawn[best])
        best = np.argsort(np.concatenate(tickets))[:count]
        return np.concatenate(tickets)[best], _centred(
            canvas, image, np.concatenate(positions)[best]
        )

    def resume(self, codes: Sequence[Code], atoms: np.ndarray) -> tuple[Needles, np.ndarray] | None:
        """The needles and dual of earlier codes, if they are codes of these very signals."""
        signals = self.signals_as(self.x)
        if [code._dual.shape for code in codes] != [x.shape for x in signals]:
            return None
        for code, x in zip(codes, signals, strict=True):
            if not np.isclose(dot(code._dual, x), code._dual_dot_signal, rtol=1e-5, atol=0):
                return None
        parts = []
        for index, code in enumerate(codes):
            row, atom, value = Needles.of(code.needles)
            place = np.transpose(np.unravel_index(row, self.canvas.grids[index]))
            position = (place + self.canvas.origins[index]) @ self.canvas.strides
            parts.append(Needles(position, atom, value.astype(atoms.dtype)))
        dual = self.canvas.paint([code._dual for code in codes], atoms.dtype)
        return Needles.join(parts), dual * self.known


@dataclass(frozen=True)
class State:
    """An iterate. A step makes a new one, so an interrupt cannot leave one half changed."""

    problem: Problem
    atoms: np.ndarray  # (m, n): those that the needles were coded with
    needles: Needles
    error: np.ndarray  # A(X − DΓ − Z)
    r: np.ndarray  # the dual variable, which tends to the error
    cartoon: Cartoon | None

    def __sizeof__(self) -> int:
        """Dask reads this to learn that moving a state to another worker is costly."""
        return 4 * self.error.nbytes + 20 * len(self.needles.value)

    def code(self, atoms: np.ndarray, seed: int) -> State:
        """One iteration on the needles, with these atoms."""
        raise NotImplementedError

    def summary(self) -> tuple[float, int]:
        """The objective and the number of non-zeros."""
        objective = dot(self.error, self.error) / 2 + self.problem.penalty(self.needles)
        return objective + (self.cartoon.penalty() if self.cartoon else 0), len(self.needles.value)

    def energies(self) -> np.ndarray:
        """For each atom, the sum of its squared coefficients."""
        squares = np.square(self.needles.value, dtype=float)
        return np.bincount(self.needles.atom, squares, len(self.atoms)).astype(float)

    def candidates(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        return self.problem.candidates(count, seed, self.error)

    def lam_max(self) -> tuple[float, bool]:
        """The smallest λ that gives empty codes, and whether this problem's is past it."""
        peaks = self.problem.canvas.peaks(self.problem.x, self.atoms)
        return float(peaks.max()), bool((peaks <= self.problem.lam).all())

    def codes(self, channel_axis: int | None) -> list[Code]:
        problem, canvas = self.problem, self.problem.canvas
        atoms = shaped(self.atoms, canvas.atom_shape, channel_axis)
        codes = []
        for index, (origin, grid) in enumerate(zip(canvas.origins, canvas.grids, strict=True)):
            rows = canvas.strides[0] * np.array([origin[0], origin[0] + grid[0]])
            shelf = self.needles.between(*rows)
            place = np.transpose(np.unravel_index(shelf.position, canvas.shape)) - origin
            inside = ((place >= 0) & (place < grid)).all(axis=1)
            own = shelf.take(inside)
            matrix = own.at(np.ravel_multi_index(place[inside].T, grid)).matrix(
                grid.prod(), len(atoms)
            )
            matrix.sort_indices()

            x, error, dual = (canvas.signal(a, index) for a in (problem.x, self.error, self.r))
            uniform = problem.lam.strides == (0,)
            code = Code(
                matrix,
                atoms,
                float(problem.lam[0]) if uniform else canvas.grid(problem.lam, index).flatten(),
                dot(error, error) / 2 + problem.penalty(own),
                channel_axis,
                _dual=dual.copy(),
                _dual_dot_signal=dot(dual, x),
            )
            codes.append(code)
        return codes


def _centred(canvas: Canvas, image: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Patches moved onto their centres of energy: an atom that starts cut off tends to stay so."""
    places = np.indices(canvas.atom_shape)[:-1].reshape(len(canvas.shape), -1).T - canvas.margin / 2
    for _ in range(4):
        energy = np.square(canvas.extract(image, positions), dtype=float)
        total = np.maximum(energy.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        positions = positions + np.rint(energy @ places / total).astype(int) @ canvas.strides
    return canvas.extract(image, positions)


def shaped(atoms: np.ndarray, atom_shape: Shape, channel_axis: int | None) -> np.ndarray:
    """A copy of flat atoms in the users' layout, (m, *atom_shape[, channels])."""
    return atoms.reshape(-1, *(atom_shape[:-1] if channel_axis is None else atom_shape)).copy()
