"""The sparse code Γ as a list of its non-zeros: the form that both solvers work on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Needles(NamedTuple):
    """Entry e says that the needle at ``position[e]`` holds ``value[e]`` of ``atom[e]``.

    Entries are sorted by position. SciPy's sparse arrays cost too much to slice and to edit in an
    inner loop, so they are made only for products.
    """

    position: np.ndarray
    atom: np.ndarray
    value: np.ndarray

    @classmethod
    def empty(cls, dtype: np.dtype) -> Needles:
        return cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0, dtype))

    @classmethod
    def of(cls, matrix: np.ndarray | sparse.sparray) -> Needles:
        """The non-zeros of a dense or CSR array of shape (positions, atoms)."""
        entries = sparse.coo_array(matrix)
        return cls(entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data)

    @classmethod
    def join(cls, parts: Iterable[Needles]) -> Needles:
        """All the entries of one or more parts."""
        joined = cls(*map(np.concatenate, zip(*parts, strict=True)))
        if (joined.position[1:] >= joined.position[:-1]).all():
            return joined
        return joined.take(np.argsort(joined.position, kind="stable"))

    def take(self, entries: np.ndarray | slice) -> Needles:
        return Needles(self.position[entries], self.atom[entries], self.value[entries])

    def between(self, start: int, stop: int) -> Needles:
        return self.take(slice(*self.position.searchsorted((start, stop))))

    def at(self, position: np.ndarray) -> Needles:
        """The same entries at other positions."""
        return Needles(position, self.atom, self.value)

    def matrix(self, n_positions: int, n_atoms: int) -> sparse.csr_array:
        starts = np.zeros(n_positions + 1, np.intp)
        np.cumsum(np.bincount(self.position, minlength=n_positions), out=starts[1:])
        return sparse.csr_array((self.value, self.atom, starts), shape=(n_positions, n_atoms))

    def rows(self, n_atoms: int) -> tuple[np.ndarray, sparse.csr_array]:
        """The positions of the non-empty needles, and those needles as the rows of a matrix."""
        starts = np.flatnonzero(np.diff(self.position, prepend=-1, append=-1))
        starts = starts if len(starts) else np.zeros(1, np.intp)
        shape = len(starts) - 1, n_atoms
        return self.position[starts[:-1]], sparse.csr_array((self.value, self.atom, starts), shape)
