"""The patch operators Rᵢ and Rᵢᵀ (section 2), for any number of signals, axes and channels.

All signals lie on one zero-padded canvas, stored flat. A signal has k − 1 zeros before it along
each axis, where k is the atom's length there; those of the next row or signal pad its far side.
A position is then the flat index of its patch's first sample, and every patch is the same table
of offsets from its position. Atoms are the rows of an (m, n) array, with channels varying fastest.

Work goes block by block, a few thousand patches at a time, so nothing here has the size of
positions × atoms or positions × n.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike
from scipy import sparse

from slicelib.checks import Shape
from slicelib.model.needles import Needles
from slicelib.threads import each

_LARGEST_BLOCK = 32_768  # positions
_SMALLEST_BLOCK = 4_096  # below this, a second thread costs more than it gains
_CHUNK_SAMPLES = 2**18  # in the patches handled at once: few enough to stay in the cache


class Canvas:
    """Where signals of the given shapes lie. Every shape ends with the number of channels."""

    def __init__(self, shapes: Sequence[Shape], atom_shape: Shape) -> None:
        self.atom_shape, self.channels = atom_shape, atom_shape[-1]
        self.margin = np.array(atom_shape[:-1]) - 1
        self.grids = np.array([shape[:-1] for shape in shapes]) + self.margin
        self.origins = _shelves(self.grids)
        self.shape = tuple((self.origins + self.grids).max(axis=0).tolist())
        self.n_positions = math.prod(self.shape)
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        self.reach = int(self.margin @ self.strides)  # how far a patch extends past its position
        self.size = (self.n_positions + self.reach) * self.channels
        self.chunk = max(_CHUNK_SAMPLES // math.prod(atom_shape), 64)

        index = np.int32 if self.size < 2**31 else np.int64
        *place, channel = np.indices(atom_shape).reshape(len(atom_shape), -1)
        self.offsets = (np.dot(self.strides, place) * self.channels + channel).astype(index)

        # No block is shorter than a patch's reach, so only neighbouring blocks share samples.
        wanted = 4 * math.ceil(self.n_positions / (4 * _LARGEST_BLOCK))
        count = max(min(wanted, self.n_positions // max(self.reach, _SMALLEST_BLOCK)), 1)
        edges = [self.n_positions * block // count for block in range(count + 1)]
        self.blocks = list(pairwise(edges))

    def grid(self, values: np.ndarray, index: int) -> np.ndarray:
        """A view of one signal's part of an array that has a value for each position."""
        box = map(slice, self.origins[index], self.origins[index] + self.grids[index])
        return values.reshape(self.shape)[tuple(box)]

    def signal(self, image: np.ndarray, index: int) -> np.ndarray:
        """A view of one signal's samples in a flat image."""
        origin = self.origins[index]
        box = map(slice, origin + self.margin, origin + self.grids[index])
        return image[: self.n_positions * self.channels].reshape(*self.shape, -1)[tuple(box)]

    def paint(self, signals: Sequence[np.ndarray | bool], dtype: DTypeLike) -> np.ndarray:
        """The flat image that holds these signals, and zeros between them."""
        image = np.zeros(self.size, dtype)
        for index, signal in enumerate(signals):
            self.signal(image, index)[...] = signal
        return image

    def span(self, start: int, stop: int) -> slice:
        """The samples that the patches at ``range(start, stop)`` cover."""
        return slice(start * self.channels, (stop + self.reach) * self.channels)

    def extract(self, image: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The patches Rᵢ·image, one a row."""
        return self._windows(image)[positions].reshape(len(positions), len(self.offsets))

    def projector(self, image: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """The function that gives ⟨Rᵢ·image, atom⟩ at some positions, for one atom."""
        windows = self._windows(image)

        def project(positions: np.ndarray, atom: np.ndarray) -> np.ndarray:
            chunks = (positions[i : i + self.chunk] for i in range(0, len(positions), self.chunk))
            return np.concatenate([windows[at].reshape(len(at), -1) @ atom for at in chunks])

        return project

    def placement(self, patches: np.ndarray, positions: np.ndarray, size: int) -> sparse.csc_array:
        """The sparse matrix whose columns are Rᵢᵀ·patch, in a flat image of ``size`` samples."""
        index, n = self.offsets.dtype, len(self.offsets)
        samples = (positions * self.channels).astype(index)[:, None] + self.offsets
        starts = np.arange(len(positions) + 1) * n
        starts = starts.astype(index if starts[-1] < 2**31 else np.int64)
        return sparse.csc_array((patches.ravel(), samples.ravel(), starts), (size, len(positions)))

    def correlate(
        self, image: np.ndarray, atoms: np.ndarray, start: int, stop: int
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield ``(first, last, DᵀRᵢ·image)``, a column for each i in ``range(first, last)``."""
        # With positions last, the copy that precedes the product moves long runs of samples.
        windows = np.moveaxis(self._windows(image), 0, -1)
        for first in range(start, stop, self.chunk):
            last = min(first + self.chunk, stop)
            patches = np.ascontiguousarray(windows[..., first:last])
            yield first, last, atoms @ patches.reshape(-1, last - first)

    def peaks(self, image: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """‖DᵀRᵢ·image‖∞ at every position."""

        def of_block(block: tuple[int, int]) -> np.ndarray:
            chunks = self.correlate(image, atoms, *block)
            return np.concatenate([peak(correlations) for *_, correlations in chunks])

        return np.concatenate(each(of_block, self.blocks))

    def synthesize(self, needles: Needles, atoms: np.ndarray) -> np.ndarray:
        """DΓ = Σ RᵢᵀDαᵢ, as a flat image."""

        def of_block(block: tuple[int, int]) -> list[tuple[slice, np.ndarray]]:
            parts = []
            for positions, rows in self._chunks(needles.between(*block), len(atoms)):
                span = self.span(positions[0], positions[-1] + 1)
                placed = self.placement(
                    rows @ atoms, positions - positions[0], span.stop - span.start
                )
                parts.append((span, placed @ np.ones(len(positions), atoms.dtype)))
            return parts

        image = np.zeros(self.size, atoms.dtype)
        for parts in each(of_block, self.blocks):
            for span, part in parts:
                image[span] += part
        return image

    def weighted_patches(self, image: np.ndarray, needles: Needles, n_atoms: int) -> np.ndarray:
        """Σ αᵢ (Rᵢ·image)ᵀ, of shape (m, n): the adjoint of `synthesize` in the atoms."""
        zero = np.zeros((n_atoms, len(self.offsets)))

        def of_block(block: tuple[int, int]) -> np.ndarray:
            chunks = self._chunks(needles.between(*block), n_atoms)
            return sum((rows.T @ self.extract(image, at) for at, rows in chunks), zero)

        return sum(each(of_block, self.blocks), zero)

    def _chunks(
        self, needles: Needles, n_atoms: int
    ) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
        for first in range(0, len(needles.value), 4 * self.chunk):
            yield needles.take(slice(first, first + 4 * self.chunk)).rows(n_atoms)

    def _windows(self, image: np.ndarray) -> np.ndarray:
        """Every patch of a flat image, as a view."""
        steps = [stride * self.channels for stride in (1, *self.strides)] + [1]
        shape = len(image) // self.channels - self.reach, *self.atom_shape
        return as_strided(
            image, shape, [step * image.strides[0] for step in steps], writeable=False
        )


def peak(correlations: np.ndarray) -> np.ndarray:
    """The largest magnitude in each column."""
    return np.maximum(correlations.max(axis=0), -correlations.min(axis=0))


def _shelves(grids: np.ndarray) -> np.ndarray:
    """Origins that stack the grids along the first axis, narrow ones side by side on the last."""
    origins = np.zeros_like(grids)
    width = grids[:, -1].max() if grids.shape[1] > 1 else 0
    top = bottom = left = 0
    for index in np.argsort(-grids[:, 0], kind="stable"):
        if left + grids[index, -1] > width:
            top, left = bottom, 0
        origins[index, -1] = left
        origins[index, 0] = top
        left += grids[index, -1]
        bottom = max(bottom, top + grids[index, 0])
    return origins


def shaped(atoms: np.ndarray, atom_shape: Shape, channel_axis: int | None) -> np.ndarray:
    """A copy of flat atoms in the users' layout, (m, *atom_shape[, channels])."""
    return atoms.reshape(-1, *(atom_shape[:-1] if channel_axis is None else atom_shape)).copy()
