"""The patch operators Rᵢ and Rᵢᵀ (section 2), for any number of signals, axes and channels.

All signals lie on one zero-padded canvas, stored flat. A signal has k − 1 zeros before it along
each axis, where k is the atom's length there; those of the next row or signal pad its far side.
A position is then the flat index of its patch's first sample, and every patch is the same table
of offsets from its position. Atoms are the rows of an (m, n) array, with channels varying fastest.

Work goes block by block, a few thousand patches at a time, so nothing here has the size of
positions × atoms or positions × n.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from slicelib.checks import Shape
from slicelib.model.needles import Needles
from slicelib.threads import each, scratch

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

    def blocks(self, unit: int, multiple: int) -> list[tuple[int, int]]:
        """Ranges of positions to share among threads, each a whole number of units but the last.

        They come in a ``multiple``, where the canvas is large enough. They do not depend on the
        number of threads, and so neither do the results.
        """
        units = math.ceil(self.n_positions / unit)
        wanted = multiple * math.ceil(self.n_positions / (multiple * _LARGEST_BLOCK))
        count = max(min(wanted, units, self.n_positions // _SMALLEST_BLOCK), 1)
        edges = [unit * (units * block // count) for block in range(count)]
        return list(pairwise([*edges, self.n_positions]))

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

    def windows(self, image: np.ndarray) -> np.ndarray:
        """Every patch of a flat image, as a view."""
        steps = np.array([1, *self.strides]) * self.channels * image.itemsize
        shape = self.n_positions, *self.atom_shape
        return np.ndarray(shape, image.dtype, image, strides=[*steps, image.itemsize])

    def rows(self, image: np.ndarray) -> np.ndarray:
        """The same view with a patch's whole row as one item, which NumPy copies twice as fast."""
        windows = self.windows(image)
        row = np.dtype((np.void, math.prod(self.atom_shape[-2:]) * image.itemsize))
        return np.ndarray(windows.shape[:-2], row, image, strides=windows.strides[:-2])

    def extract(self, image: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The patches Rᵢ·image, one a row."""
        return self.rows(image)[positions].view(image.dtype).reshape(-1, len(self.offsets))

    def patch_sums(self, image: np.ndarray) -> np.ndarray:
        """The sum of Rᵢ·image at every position, from sums over runs of 1, 2, 4, ... samples."""
        sums = image if self.channels == 1 else image.reshape(-1, self.channels).sum(axis=1)
        for k, stride in zip(self.atom_shape[:-1], self.strides, strict=True):
            runs, sums = sums, np.zeros(len(sums) - (k - 1) * stride, sums.dtype)
            for run in 2 ** np.arange(k.bit_length()):
                if k & run:
                    sums += runs[k % run * stride :][: len(sums)]
                runs = runs[: -run * stride] + runs[run * stride :]
        return sums

    def projector(self, image: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """The function that gives ⟨Rᵢ·image, atom⟩ at some positions, for one atom."""
        rows = self.rows(image)

        def project(positions: np.ndarray, atom: np.ndarray) -> np.ndarray:
            chunks = (positions[part] for part in parts(len(positions), self.chunk))
            patches = (rows[at].view(image.dtype).reshape(len(at), -1) for at in chunks)
            return np.concatenate([some @ atom for some in patches])

        return project

    def synthesize(self, needles: Needles, atoms: np.ndarray) -> np.ndarray:
        """DΓ = Σ RᵢᵀDαᵢ, as a flat image."""
        index, n = self.offsets.dtype, len(self.offsets)

        def place(share: Needles) -> tuple[slice, np.ndarray]:
            first = share.position[0]
            whole = self.span(first, share.position[-1] + 1)
            total = np.zeros(whole.stop - whole.start, atoms.dtype)
            for position, atom, value in map(share.take, parts(len(share.value), self.chunk)):
                own = total[self.span(position[0] - first, position[-1] + 1 - first)]
                starts, shape = (position - position[0]) * self.channels, (len(value), n)
                samples = scratch("a", shape, index)
                np.add(starts.astype(index)[:, None], self.offsets, out=samples)
                entries = atoms.take(atom, 0, scratch("b", shape, atoms.dtype), "clip")
                # A sparse matrix with a column for each entry: its atom, in its place.
                ends = n * np.arange(len(value) + 1, dtype=index)
                columns = entries.ravel(), samples.ravel(), ends
                own += sparse.csc_array(columns, (len(own), len(value))) @ value
            return whole, total

        image = np.zeros(self.size, atoms.dtype)
        for span, part in each(place, self._shares(needles)):
            image[span] += part
        return image

    def weighted_patches(self, image: np.ndarray, needles: Needles, n_atoms: int) -> np.ndarray:
        """Σ αᵢ (Rᵢ·image)ᵀ, of shape (m, n): the adjoint of `synthesize` in the atoms."""

        def weigh(share: Needles) -> np.ndarray:
            total = np.zeros((n_atoms, len(self.offsets)))
            for position, atom, value in map(share.take, parts(len(share.value), self.chunk)):
                columns = value, atom, np.arange(len(value) + 1)
                total += sparse.csc_array(columns, (n_atoms, len(value))) @ self.extract(
                    image, position
                )
            return total

        return sum(each(weigh, self._shares(needles)), np.zeros((n_atoms, len(self.offsets))))

    def _shares(self, needles: Needles) -> list[Needles]:
        """Up to 16 runs of the entries, for as many threads."""
        count = len(needles.value)
        return [needles.take(part) for part in parts(count, max(count // 16 + 1, self.chunk))]


def parts(count: int, size: int) -> list[slice]:
    """Equal parts of ``range(count)``, none longer than ``size``."""
    number = math.ceil(count / max(size, 1))
    return [slice(count * i // number, count * (i + 1) // number) for i in range(number)]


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
