"""A fast separation by pooled needles, which is this project's addition to section 5.2.

The ℓ₁ term shrinks every coefficient alike, so a thin line is coded as readily as a texture. Here
a coefficient shrinks by its atom's energy nearby: what repeats is texture, and what stands alone
is not. The image has a contrast of 1, and its tiles are (channels, H, W).
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter, grey_opening

from slicelib.steps.cartoon import denoise_tv, gradient, magnitude
from slicelib.threads import each

_TILE, _OVERLAP = 256, 40  # pixels
_FADE = np.sin(np.pi / 2 * (np.arange(_OVERLAP) + 0.5) / _OVERLAP) ** 2
# The squares of this window add up to 1 over 8×8 patches that are 4 pixels apart, so RᵀR = I.
_SINE = np.sin(np.pi * (np.arange(8, dtype=np.float32) + 0.5) / 8)
_WINDOW = np.outer(_SINE, _SINE).reshape(64, 1)


def pooled(x: np.ndarray, advance: Callable[[float], object]) -> list[np.ndarray]:
    """X − Z, its coded share, the most textured tile's atoms, and a map of the amplitude."""

    def solve(tile: tuple[tuple[slice, np.ndarray], ...]) -> tuple[tuple, np.ndarray, np.ndarray]:
        (rows, down), (columns, across) = tile
        planes = np.moveaxis(x[rows, columns], -1, 0).copy()
        padding = (0, 0), (0, -len(down) % 4), (0, -len(across) % 4)
        parts, atoms = _split(np.pad(planes, padding, "symmetric"))
        advance(1 / len(tiles))
        faded = parts[:, : len(down), : len(across)] * down[:, None] * across
        return np.s_[:, rows, columns], faded, atoms

    height, width, n = x.shape
    tiles = list(itertools.product(_spans(height), _spans(width)))
    whole, by_energy = np.zeros((2 * n + 1, height, width), x.dtype), {}
    for first in range(0, len(tiles), 32):  # a few at a time, to save memory
        for area, parts, atoms in each(solve, tiles[first : first + 32]):
            whole[area] += parts
            by_energy[np.square(parts[:n]).mean()] = atoms
    atoms = by_energy[max(by_energy)].T.reshape(-1, 8, 8, 1).repeat(n, -1) / math.sqrt(n)
    return [*np.moveaxis(whole[:-1].reshape(2, n, height, width), 1, -1), atoms, whole[-1]]


def _spans(length: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Overlapping stretches of an axis, each with the weights that fade it into its neighbours."""
    count = max(math.ceil((length - _OVERLAP) / _TILE), 1)
    for start, end in itertools.pairwise(np.linspace(0, length - _OVERLAP, count + 1, dtype=int)):
        weights = np.ones(end + _OVERLAP - start, np.float32)
        weights[:_OVERLAP] *= _FADE if start else 1
        weights[-_OVERLAP:] *= _FADE[::-1] if end + _OVERLAP < length else 1
        yield slice(start, end + _OVERLAP), weights


def _split(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One tile's texture, coded share and amplitude, stacked as channels, and its atoms."""
    z, dual = _first_cartoon(x), None
    for _ in range(3):
        detail = _detail(x - z, 2.4)
        atoms, _, energy = _learn(detail)
        gains, amplitude = energy / (energy + 0.09), _level(detail, 8)
        edges = _blur(magnitude(gradient(z), True) ** 2, 0.55)
        weight = 0.28 * (amplitude + 0.002) / (1 + edges / 0.08**2) ** 0.6
        ahead = z
        for step in range(4, 9):  # accelerated proximal gradient, begun with some momentum
            coded = _synthesize(atoms, gains * (atoms.T @ _patches(x - ahead)), x.shape)
            new, dual = denoise_tv(x - coded, weight, True, 3, dual)
            z, ahead = new, new + step / (step + 3) * (new - z)
    texture = x - z - _blur(x - z, 5)  # gives back the shading that TV flattened
    return np.vstack([texture, coded, amplitude[None]]), atoms / _WINDOW


def _first_cartoon(x: np.ndarray) -> np.ndarray:
    """TV denoising that is as strong as the texture nearby, and then gentler across edges."""
    # A regular pattern, whose energy lies in a few atoms, would pass for edges. Remove it first.
    atoms, needles, energy = _learn(_detail(x, 1.3))
    x = x - _synthesize(atoms, needles - needles / (1 + (energy / 6.5) ** 4), x.shape)
    weight = 2.4 * _level(x - _blur(x, 1.4), 2) + 0.003
    z, dual = denoise_tv(x, weight, True, 12)
    return denoise_tv(x, 2 * weight * discount(z), True, 12, dual)[0]


def discount(cartoon: np.ndarray) -> np.ndarray:
    """A factor on TV's weight: 1 where the cartoon is flat, and less across its edges."""
    return 0.03 / (0.03 + magnitude(gradient(gaussian_filter(cartoon, (0, 0.6, 0.6))), True))


def _detail(image: np.ndarray, limit: float) -> np.ndarray:
    """The high frequencies, cut down to `limit` times their level, so that edges count little."""
    detail = image - _blur(image, 2.3)
    highest = limit * (_level(detail, 2) + 0.002)
    return detail * (highest / np.maximum(np.sqrt(np.square(detail).sum(axis=0)), highest))


def _learn(detail: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """32 principal components, their needles, and their energy nearby as a multiple of the mean."""
    patches = _patches(detail)
    covariance = _WINDOW * (patches @ patches.swapaxes(1, 2)).sum(axis=0) * _WINDOW.T
    atoms = _WINDOW * np.linalg.eigh(covariance)[1][:, :-33:-1]
    needles = atoms.T @ patches
    squares = np.square(needles).sum(axis=0).reshape(32, detail.shape[1] // 4 + 1, -1)
    energy = _blur(squares, 3).reshape(32, -1)
    return atoms, needles, energy / (energy.mean(axis=0) + 1e-12)


def _level(detail: np.ndarray, sigma: float) -> np.ndarray:
    """A map of a texture's amplitude. The opening drops lines and edges, which are narrow."""
    width = np.clip(min(detail.shape[1:]) // 7 - 2, 1, 7)  # in blocks of 4×4; less in a thumbnail
    blocks = np.sqrt(grey_opening(_blur(np.square(detail).sum(axis=0), sigma, shrink=4), width))
    return _gaussian(detail.shape[1], 2, 4) @ (16 * blocks) @ _gaussian(detail.shape[2], 2, 4).T


def _blur(image: np.ndarray, sigma: float, shrink: int = 1) -> np.ndarray:
    down, across = (_gaussian(length, sigma, shrink) for length in image.shape[-2:])
    return down.T @ image @ across


@functools.lru_cache(64)
def _gaussian(length: int, sigma: float, shrink: int) -> np.ndarray:
    """The matrix that blurs a row and shrinks it. On a tile, a product is faster than a filter."""
    matrix = gaussian_filter(np.eye(length, dtype=np.float32), (0, sigma), truncate=3)
    return matrix.reshape(length, -1, shrink).mean(axis=2)


def _patches(image: np.ndarray) -> np.ndarray:
    """8×8 patches at every fourth pixel, as (channels, 64, positions)."""
    windows = sliding_window_view(np.pad(image, [(0, 0), (4, 4), (4, 4)]), (8, 8), (1, 2))
    return windows[:, ::4, ::4].transpose(0, 3, 4, 1, 2).reshape(len(image), 64, -1)


def _synthesize(atoms: np.ndarray, needles: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Σ RᵢᵀDαᵢ. Each 4×4 block of the image is the sum of a quarter of four patches."""
    quarters = (atoms @ needles).reshape(shape[0], 2, 4, 2, 4, shape[1] // 4 + 1, -1)
    blocks = quarters[:, 0, :, 0, :, 1:, 1:] + quarters[:, 0, :, 1, :, 1:, :-1]
    blocks += quarters[:, 1, :, 0, :, :-1, 1:] + quarters[:, 1, :, 1, :, :-1, :-1]
    return blocks.transpose(0, 3, 1, 4, 2).reshape(shape)
