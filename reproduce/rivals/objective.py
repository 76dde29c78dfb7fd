"""The objective by which every method is judged, written without slicelib or its rivals."""

from collections.abc import Iterable

import numpy as np
from scipy.signal import oaconvolve


def synthesize(atoms: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Sum the "valid" convolutions of `maps` (m, H + kh - 1, W + kw - 1) with `atoms`."""
    _, kh, kw = atoms.shape
    height, width = maps.shape[1] - kh + 1, maps.shape[2] - kw + 1
    # One product mixes the maps for every tap: many times quicker than m convolutions.
    taps = np.tensordot(atoms[:, ::-1, ::-1], maps, axes=(0, 0))
    image = np.zeros((height, width))
    for y, x in np.ndindex(kh, kw):
        image += taps[y, x, y : y + height, x : x + width]
    return image


def cropped_objective(
    images: Iterable[np.ndarray],
    atoms: np.ndarray,
    maps: Iterable[np.ndarray],
    lam: float,
    mask: np.ndarray | None = None,
) -> float:
    """Return ½‖error on the known pixels‖² + lam ‖maps‖₁, summed over the images.

    `maps` holds one array per image, laid out as `slicelib.Code.maps`. `mask` is True where a
    pixel is missing, in every image alike.
    """
    total = 0.0
    for image, image_maps in zip(images, maps, strict=True):
        error = image - synthesize(atoms, image_maps)
        known = error if mask is None else error[~mask]
        total += 0.5 * np.sum(known**2) + lam * np.abs(image_maps).sum(dtype=np.float64)
    return float(total)


def series_objective(signal: np.ndarray, atoms: np.ndarray, maps: np.ndarray, lam: float) -> float:
    """The same for one signal (T, channels), atoms (m, k, channels) and maps (m, T + k - 1)."""
    error = signal.copy()
    for atom, row in zip(atoms, maps, strict=True):
        error -= oaconvolve(row[:, np.newaxis], atom, axes=0)[len(atom) - 1 : len(row)]
    return float(0.5 * np.sum(error**2) + lam * np.abs(maps).sum())
