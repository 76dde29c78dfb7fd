"""DᵀRᵢ·image at every position i (section 2), which is most of either solver's work.

Small atoms multiply the patches directly. For larger ones, bands of the image are Fourier
transformed along the first axis. That turns the correlation along this axis into a product at each
frequency, so only the other axes and the channels are left to the patches. In one dimension this is
the overlap-save method. The result is the same, up to rounding.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from slicelib.model.canvas import Canvas, parts
from slicelib.threads import each, scratch

_PIECE_ENTRIES = 2**19  # how many correlations are made at once
_LONGEST_MATRIX = 128  # up to this length, a product with the transform's matrix beats the FFT


class Correlation:
    """The operator, for these atoms on this canvas."""

    def __init__(self, canvas: Canvas, atoms: np.ndarray) -> None:
        self.canvas, self.atoms, k = canvas, atoms, canvas.atom_shape[0]
        costs = _costs(k, atoms.shape[1] // k, len(atoms), canvas.channels)
        self.length = min(costs, key=costs.__getitem__)  # of a band; k means no transform
        self.share = costs[self.length] / costs[k]  # its cost, over that of the plain product
        self.rows = self.length - k + 1  # of positions, that one band serves
        self.unit = self.rows * canvas.strides[0] if self.rows > 1 else 1  # positions in a band
        self.blocks = canvas.blocks(self.unit, 8)
        if self.rows > 1:
            spectra = fft.rfft(atoms.reshape(len(atoms), k, -1), self.length, axis=1).swapaxes(0, 1)
            # A product with the atoms' conjugate spectra, in real numbers.
            self.filters = np.block([[spectra.real, spectra.imag], [-spectra.imag, spectra.real]])

    def peaks(self, image: np.ndarray, positive: bool, columns: slice = slice(None)) -> np.ndarray:
        """‖DᵀRᵢ·image‖∞ at every position, or in some columns of the canvas and zero elsewhere."""
        peaks = np.zeros(self.canvas.n_positions + self.rows * self.canvas.strides[0], image.dtype)

        def fill(block: tuple[int, int]) -> None:
            for positions, correlations in self.pieces(image, *block, columns):
                peaks[positions] = peak(correlations, positive)

        each(fill, self.blocks)
        return peaks[: self.canvas.n_positions]

    def pieces(
        self, image: np.ndarray, start: int, stop: int, columns: slice = slice(None)
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield positions of shape (a, b), and their correlations, of shape (a, n_atoms, b).

        Each piece overwrites the last. A band may pass ``stop``, and means nothing there.
        """
        canvas, m = self.canvas, len(self.atoms)
        if self.rows == 1:
            # With positions last, the copy that precedes the product moves long runs of samples.
            windows = np.moveaxis(canvas.windows(image), 0, -1)[..., start:stop][..., columns]
            positions = np.arange(start, stop)[None, columns]
            for some in parts(positions.size, canvas.chunk):
                yield positions[:, some], _product(self.atoms[None], windows[..., some])
            return
        windows = self._transformed_windows(image, start, stop)
        *_, bands, width = windows.shape
        columns = columns if width > 1 else slice(None)  # a series has just one column
        grid = start + np.arange(bands * self.rows * width).reshape(bands, self.rows, width)
        windows, grid = windows[..., columns], grid.swapaxes(0, 1)[..., columns]
        size = max(_PIECE_ENTRIES // (self.rows * max(m, self.filters.shape[2])), 16)
        across = grid.shape[2]
        for some, part in itertools.product(
            parts(bands, size // (across or 1)), parts(across, size)
        ):
            products = _product(self.filters, windows[..., some, part]).reshape(self.length + 2, -1)
            if self.length <= _LONGEST_MATRIX:
                inverse = _matrices(self.length, image.dtype)[1][: self.rows]
                found = scratch("a", (self.rows, products.shape[1]), image.dtype)
                np.matmul(inverse, products, out=found)
            else:
                found = _samples(products)[: self.rows]
            yield grid[:, some, part].reshape(self.rows, -1), found.reshape(self.rows, m, -1)

    def at(
        self, image: np.ndarray, positions: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Like `pieces`, for some positions only."""
        for some in parts(len(positions), self.canvas.chunk // 2):
            patches = self.canvas.extract(image, positions[some])
            found = scratch("b", (len(self.atoms), len(patches)), image.dtype)
            yield positions[None, some], np.matmul(self.atoms, patches.T, out=found)[None]

    def _transformed_windows(self, image: np.ndarray, start: int, stop: int) -> np.ndarray:
        """A view of shape (frequencies, *an atom's later axes, bands, positions in a row)."""
        canvas, channels = self.canvas, self.canvas.channels
        row, *inner = (stride * channels for stride in canvas.strides)  # in samples
        bands = math.ceil((stop - start) * channels / (self.rows * row))
        samples = image[canvas.span(start, stop)]
        samples = np.pad(samples, (0, bands * self.rows * row - (stop - start) * channels))
        wide = row + int(canvas.margin[1:] @ inner)  # a row's last patches reach into the next
        steps = np.array([row, self.rows * row, 1]) * image.itemsize
        samples = as_strided(samples, (self.length, bands, wide), steps).reshape(self.length, -1)
        short = self.length <= _LONGEST_MATRIX
        spectra = _matrices(self.length, image.dtype)[0] @ samples if short else _spectrum(samples)
        steps = np.array([bands * wide, *inner, 1, wide, channels]) * image.itemsize
        shape = len(spectra), *canvas.atom_shape[1:], bands, canvas.strides[0]
        return as_strided(spectra, shape, steps)


def peak(correlations: np.ndarray, positive: bool) -> np.ndarray:
    """The largest magnitude over the atoms, or the largest value if codes must be ``positive``."""
    largest = correlations.max(axis=1)
    return largest if positive else np.maximum(largest, -correlations.min(axis=1))


def _costs(k: int, rest: int, n_atoms: int, channels: int) -> dict[int, float]:
    """The cost of a position by the length of a band, for atoms of k rows with ``rest`` samples.

    The unit is a multiplication. The constants, for copies and transforms, were fitted to timings.
    """
    row = rest * (n_atoms + 12.0)
    costs = {k: k * row}
    for length in (2 * k + 2, 2 * fft.next_fast_len(2 * k, real=True)):
        transform = length + 50 if length <= _LONGEST_MATRIX else 230
        costs[length] = 2 * row * length / (length - k + 1) + (n_atoms + channels) * transform
    return costs


def _product(filters: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """A stack of matrix products, with patches that are first copied out of their view."""
    patches = scratch("a", windows.shape, windows.dtype)
    patches[...] = windows
    patches = patches.reshape(len(filters), filters.shape[2], -1)
    shape = *filters.shape[:2], patches.shape[2]
    return np.matmul(filters, patches, out=scratch("b", shape, windows.dtype))


@functools.cache
def _matrices(length: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    return _spectrum(np.eye(length, dtype=dtype)), _samples(np.eye(length + 2, dtype=dtype))


def _spectrum(samples: np.ndarray) -> np.ndarray:
    """The FFT down the rows, with a row for each real part and each imaginary part."""
    spectrum = fft.rfft(samples, axis=0)
    return np.stack([spectrum.real, spectrum.imag], axis=1).reshape(2 * len(spectrum), -1)


def _samples(spectrum: np.ndarray) -> np.ndarray:
    """The inverse of `_spectrum`."""
    return fft.irfft(spectrum[::2] + 1j * spectrum[1::2], axis=0)
