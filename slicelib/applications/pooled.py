"""A fast separation by pooled needles, which is this project's addition to section 5.2.

The ℓ₁ term shrinks every coefficient alike, so a thin line is coded as readily as a texture. Here
a coefficient shrinks by its atom's energy nearby: what repeats is texture, and what stands alone
is not. Images are (channels, H, W), with a contrast of 1.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter, grey_opening

from slicelib.steps.cartoon import denoise_tv, gradient, magnitude

# The squares of this window add up to 1 over 8×8 patches that are 4 pixels apart, so RᵀR = I.
_SINE = np.sin(np.pi * (np.arange(8, dtype=np.float32) + 0.5) / 8)
_WINDOW = np.outer(_SINE, _SINE).reshape(64, 1)


def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return gaussian_filter(image, sigma, truncate=3, axes=(-2, -1))


def level(detail: np.ndarray, sigma: float, width: int = 21) -> np.ndarray:
    """A map of the texture's amplitude. The opening drops whatever is narrower than `width`."""
    return grey_opening(np.sqrt(blur(np.square(detail).sum(axis=0), sigma)), width)


def first_cartoon(x: np.ndarray, isotropic: bool = True) -> np.ndarray:
    """TV denoising that is as strong as the texture nearby, and then gentler across edges."""
    weight = 4 * blur(level(x - blur(x, 1.5), 2), 2) + 0.003
    z, dual = denoise_tv(x, weight, isotropic, 15)
    for _ in range(2):
        edges = magnitude(gradient(blur(z, 0.6)), True)
        z, dual = denoise_tv(x, weight * 0.06 / (0.03 + edges), isotropic, 15, dual)
    return z


def pooled(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The texture X − Z, its coded share T and the atoms, of an image whose sides 4 divides."""
    z, dual = first_cartoon(x), None
    for _ in range(4):
        detail = x - z
        detail -= blur(detail, 2.5)
        limit = 3 * (level(detail, 2) + 0.002)
        detail = np.clip(detail, -limit, limit)
        atoms, gains = _learn(_patches(detail))
        edges = blur(magnitude(gradient(z), True) ** 2, 1)
        weight = 0.22 * (level(detail, 8) + 0.002) / np.sqrt(1 + edges / 0.06**2)
        ahead = z
        for step in range(5):
            needles = gains * np.tensordot(atoms * _WINDOW, _patches(x - ahead), (0, 0))
            coded = _overlap_add(np.tensordot(atoms * _WINDOW, needles, 1))
            new, dual = denoise_tv(x - coded, weight, True, 4, dual)
            z, ahead = new, new + step / (step + 3) * (new - z)
    texture = x - z
    return texture - blur(texture, 6), coded, atoms.T.reshape(-1, 8, 8)


def _learn(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The principal components of the patches, and a gain for each of them at each patch."""
    columns = _WINDOW * patches.reshape(64, -1)
    atoms = np.linalg.eigh(columns @ columns.T).eigenvectors[:, :-33:-1]
    energy = np.square(atoms.T @ columns).reshape(-1, *patches.shape[1:]).sum(1, keepdims=True)
    energy = blur(energy, 2.5)
    return atoms, energy / (energy + 0.07 * energy.mean(axis=0) + 1e-12)


def _patches(image: np.ndarray) -> np.ndarray:
    """8×8 patches at every fourth pixel, as (64, channels, rows, columns)."""
    windows = sliding_window_view(np.pad(image, [(0, 0), (4, 4), (4, 4)]), (8, 8), (1, 2))
    patches = windows[:, ::4, ::4].transpose(3, 4, 0, 1, 2)
    return patches.reshape(64, *patches.shape[2:])


def _overlap_add(patches: np.ndarray) -> np.ndarray:
    """The adjoint of `_patches`. Each 4×4 block of the image lies in four patches."""
    quarters = patches.reshape(2, 4, 2, 4, *patches.shape[1:])
    blocks = quarters[0, :, 0, ..., 1:, 1:] + quarters[0, :, 1, ..., 1:, :-1]
    blocks += quarters[1, :, 0, ..., :-1, 1:] + quarters[1, :, 1, ..., :-1, :-1]
    channels, rows, columns = blocks.shape[2:]
    return blocks.transpose(2, 3, 0, 4, 1).reshape(channels, 4 * rows, 4 * columns)
