"""DᵀRᵢ·image at every position i (section 2), which is most of either solver's work.

Small atoms multiply the patches directly. For larger ones, bands of the image are Fourier
transformed along the first axis. That turns the correlation along this axis into a product at each
frequency, so only the other axes and the channels are left to the patches. For a series this is
the overlap-save method. The result is the same, up to rounding.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from slicelib.model.canvas import Canvas, parts
from slicelib.threads import each, scratch

# Positions of shape (a, b), and their correlations, of shape (a, n_atoms, b).
Pieces = Iterator[tuple[np.ndarray, np.ndarray]]
_PIECE_ENTRIES = 2**18  # how many correlations are made at once


class Correlation:
    """The operator, for these atoms on this canvas."""

    def __init__(self, canvas: Canvas, atoms: np.ndarray) -> None:
        self.canvas, self.atoms, self.series = canvas, atoms, len(canvas.shape) == 1
        m, k = len(atoms), canvas.atom_shape[0]
        self.length = 2 * fft.next_fast_len(2 * k, real=True) if self.series else 2 * k + 2
        self.rows = self.length - k + 1  # of positions, that a band of this length serves
        self.share = min(_relative_cost(self), 1)
        self.unit = self.rows * canvas.strides[0] if self.share < 1 else 1  # positions in a band
        self.blocks = canvas.blocks(self.unit, 8)
        if self.share < 1:
            self.spectra = fft.rfft(atoms.reshape(m, k, -1), self.length, axis=1).conj()
        if self.share < 1 and not self.series:
            # Short transforms are quickest as products with real matrices. Each frequency then has
            # a row for its real part and one for its imaginary part.
            re, im = self.spectra.real.swapaxes(0, 1), self.spectra.imag.swapaxes(0, 1)
            self.filters = np.block([[re, -im], [im, re]])
            self.forward = fft.rfft(np.eye(self.length, dtype=atoms.dtype)).view(atoms.dtype).T
            basis = np.eye(self.length + 2, dtype=atoms.dtype).view(self.spectra.dtype)
            self.inverse = fft.irfft(basis).T[: self.rows]

    def peaks(self, image: np.ndarray, positive: bool, columns: slice = slice(None)) -> np.ndarray:
        """‖DᵀRᵢ·image‖∞ at every position, or at least in some columns, and zero elsewhere."""
        peaks = np.zeros(self.canvas.n_positions + self.unit, image.dtype)

        def fill(block: tuple[int, int]) -> None:
            for positions, correlations in self.pieces(image, *block, columns):
                peaks[positions] = peak(correlations, positive)

        each(fill, self.blocks)
        return peaks[: self.canvas.n_positions]

    def pieces(
        self, image: np.ndarray, start: int, stop: int, columns: slice = slice(None)
    ) -> Pieces:
        """Cover a block. Each piece overwrites the last, and means nothing from ``stop`` on."""
        canvas = self.canvas
        if self.share == 1:
            # With positions last, the copy that precedes the product moves long runs of samples.
            windows = np.moveaxis(canvas.windows(image), 0, -1)[..., start:stop][..., columns]
            positions = np.arange(start, stop)[None, columns]
            for some in parts(positions.size, canvas.chunk):
                yield positions[:, some], _product(self.atoms[None], windows[..., some])
            return
        count = math.ceil((stop - start) / self.unit)
        grid = start + np.arange(count * self.unit).reshape(count, self.rows, -1)
        samples = image[canvas.span(start, stop)]
        samples = np.pad(samples, (0, (start + grid.size - stop) * canvas.channels))
        row = canvas.strides[0] * canvas.channels
        # A row's last patches reach into the next one.
        wide = row + int(canvas.margin[1:] @ canvas.strides[1:]) * canvas.channels
        steps = np.array([row, self.rows * row, 1]) * image.itemsize
        bands = as_strided(samples, (self.length, count, wide), steps)
        yield from (
            self._of_series(bands, grid) if self.series else self._of_bands(bands, grid, columns)
        )

    def at(self, image: np.ndarray, positions: np.ndarray) -> Pieces:
        """Like `pieces`, for some positions only."""
        for some in parts(len(positions), self.canvas.chunk // 2):
            patches = self.canvas.extract(image, positions[some])
            found = scratch("b", (len(self.atoms), len(patches)), image.dtype)
            yield positions[None, some], np.matmul(self.atoms, patches.T, out=found)[None]

    def _of_series(self, bands: np.ndarray, grid: np.ndarray) -> Pieces:
        for some in parts(len(grid), _PIECE_ENTRIES // (self.length * len(self.atoms))):
            spectra = fft.rfft(bands[:, some], axis=0)
            if self.canvas.channels == 1:
                products = np.ascontiguousarray(spectra.T).swapaxes(0, 1) * self.spectra[..., 0]
            else:
                products = (spectra @ self.spectra.transpose(1, 2, 0)).transpose(1, 2, 0)
            yield grid[some, :, 0], fft.irfft(products)[..., : self.rows]

    def _of_bands(self, bands: np.ndarray, grid: np.ndarray, columns: slice) -> Pieces:
        canvas, m, (_, count, wide) = self.canvas, len(self.atoms), bands.shape
        spectra = self.forward @ bands.reshape(self.length, -1)
        inner = [stride * canvas.channels for stride in canvas.strides[1:]]
        steps = np.array([count * wide, *inner, 1, wide, canvas.channels]) * bands.itemsize
        shape = len(spectra), *canvas.atom_shape[1:], count, canvas.strides[0]
        windows, grid = (
            as_strided(spectra, shape, steps)[..., columns],
            grid.swapaxes(0, 1)[..., columns],
        )
        size = max(_PIECE_ENTRIES // (self.rows * max(m, self.filters.shape[2])), 16)
        across = grid.shape[2]
        for some, part in itertools.product(
            parts(count, size // (across or 1)), parts(across, size)
        ):
            products = _product(self.filters, windows[..., some, part]).reshape(len(spectra), -1)
            found = scratch("a", (self.rows, products.shape[1]), bands.dtype)
            np.matmul(self.inverse, products, out=found)
            yield grid[:, some, part].reshape(self.rows, -1), found.reshape(self.rows, m, -1)


def peak(correlations: np.ndarray, positive: bool) -> np.ndarray:
    """The largest magnitude over the atoms, or the largest value if codes must be ``positive``."""
    largest = correlations.max(axis=1)
    return largest if positive else np.maximum(largest, -correlations.min(axis=1))


def _relative_cost(operator: Correlation) -> float:
    """With bands, over that without. The constants, for copies and transforms, fit timings."""
    (m, n), canvas, length = operator.atoms.shape, operator.canvas, operator.length
    transforms = (m + canvas.channels) * (150 if operator.series else length + 50)
    return 2 * length / (operator.rows * canvas.atom_shape[0]) + transforms / (n * (m + 12))


def _product(filters: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """A stack of matrix products, with patches that are first copied out of their view."""
    patches = scratch("a", windows.shape, windows.dtype)
    patches[...] = windows
    patches = patches.reshape(len(filters), filters.shape[2], -1)
    shape = *filters.shape[:2], patches.shape[2]
    return np.matmul(filters, patches, out=scratch("b", shape, windows.dtype))
