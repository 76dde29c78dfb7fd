"""Cartoon and texture (section 5.2), and enhancement by scaling the texture (section 6.3)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skimage.color import lab2rgb, rgb2lab

from slicelib import checks
from slicelib.cartoon import Cartoon, denoise_tv
from slicelib.coding import lam_max
from slicelib.learning import initial_atoms, learn

LAM = 0.045
_ETA = 0.5
_FIRST_WEIGHT = 0.7  # strong, since reweighting holds on to any texture that the start keeps


@dataclass(frozen=True)
class Separation:
    """The parts of an image, as floats in its own layout and units.

    Attributes
    ----------
    cartoon, texture : ndarray
        They add up to the image. An alpha channel stays with the cartoon.
    coded : ndarray
        DΓ, the share of the texture that the atoms explain. The rest is mostly noise.
    atoms : ndarray, (n_atoms, *atom_shape[, channels])
        The texture dictionary. Each atom has unit norm and zero mean.
    """

    cartoon: np.ndarray
    texture: np.ndarray
    coded: np.ndarray
    atoms: np.ndarray


def separate(
    image: ArrayLike,
    *,
    lam: float = LAM,
    xi: float = 0.015,
    isotropic: bool = True,
    reweight: bool = True,
    n_atoms: int = 20,
    atom_shape: tuple[int, int] = (11, 11),
    max_iter: int = 50,
    channel_axis: int | None = None,
    random_state: Any = 0,
    verbose: bool = False,
) -> Separation:
    """Split an image into a piecewise-smooth cartoon and a texture (section 5.2).

    Minimizes ½‖X − DΓ − Z‖² + λ‖Γ‖₁ + ξ·TV(Z) over the cartoon Z, the needles Γ and the atoms D,
    with the image X scaled to a contrast of 1.

    Parameters
    ----------
    image : array, (H, W), or with a channel axis
        Of any real dtype and scale. The last of 2 or 4 channels is alpha.
    lam, xi : float
        The prices of texture and of cartoon. Raising `xi` moves detail into the texture.
    isotropic : bool
        False sums the two differences' magnitudes in TV, which favours upright edges.
    reweight : bool
        Charge tall edges less than ripples, so that they stay whole in the cartoon.
        False gives the paper's plain TV.
    n_atoms, atom_shape, max_iter
        The size of the dictionary, and the number of iterations.
    channel_axis : int or None
        The axis that holds channels, which then share their needles and their edges.
    random_state : int, Generator or None
        Chooses the patches that the atoms start from.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    Separation
        With `cartoon`, `texture`, `coded` and `atoms`.
    """
    lam, xi = checks.number(lam, "lam", 0, above=True), checks.number(xi, "xi", 0, above=True)
    n_atoms, max_iter = checks.count(n_atoms, "n_atoms"), checks.count(max_iter, "max_iter")
    lengths = tuple(checks.count(k, "atom_shape") for k in np.ravel(atom_shape).tolist())
    if len(lengths) != 2 or lengths == (1, 1):
        raise ValueError(f"atom_shape must be 2 lengths, not both 1; got {atom_shape!r}")
    for name, flag in ("isotropic", isotropic), ("reweight", reweight):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False; got {flag!r}")
    rng = checks.generator(random_state)

    pixels, colours = _split_alpha(image, channel_axis)
    offset, scale = np.median(colours, axis=(0, 1)), _contrast(colours)
    x = (colours - offset) / scale
    start, _ = denoise_tv(x, _FIRST_WEIGHT, isotropic, n_steps=60)
    atoms = initial_atoms([x - start], [None], n_atoms, lengths, rng)
    cartoon = Cartoon(start, xi, _ETA, isotropic, reweight=reweight)
    result = learn(
        [x], [None], atoms, lam, rho=max(lengths[0] * lengths[1] / 15, 2), max_iter=max_iter,
        zero_mean=True, cartoon=cartoon, rng=rng, verbose=verbose,
    )  # fmt: skip

    rest = x - result.cartoon.image
    # At the default λ, empty codes are an answer: the image has no texture.
    if not result.nonzeros and lam > LAM and 0 < lam_max(rest, result.atoms, None, -1) <= lam:
        warnings.warn(
            f"every code is empty at lam={lam:g}. Try lam={min(LAM, 3 * xi):g}", stacklevel=2
        )

    texture, coded = np.zeros((2, *pixels.shape), pixels.dtype)
    texture[..., : x.shape[-1]] = scale * rest
    coded[..., : x.shape[-1]] = scale * result.codes()[0].reconstruct()
    texture, coded, pixels = (
        checks.restore_channels(part, channel_axis) for part in (texture, coded, pixels)
    )
    atoms = result.atoms[..., 0] if channel_axis is None else result.atoms
    return Separation(pixels - texture, texture, coded, atoms.copy())


def enhance(
    image: ArrayLike, gain: float = 2.0, channel_axis: int | None = None, verbose: bool = False
) -> np.ndarray:
    """Strengthen or soften an image's texture, and leave its edges alone (section 6.3).

    Parameters
    ----------
    image : array, (H, W), or with a channel axis
        Gray or sRGB, with or without alpha. Only the L of Lab is scaled; hue and alpha stay.
    gain : float
        The factor on the texture: 2 doubles it, 1 changes nothing and 0 removes it.
    channel_axis : int or None
        The axis that holds channels.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    ndarray
        With the shape, dtype and range of `image`.
    """
    gain = checks.number(gain, "gain", 0)
    pixels, colours = _split_alpha(image, channel_axis)
    if pixels.shape[-1] > 4:
        raise ValueError(
            "image must have 1 to 4 channels (gray or RGB, and alpha); "
            f"got {pixels.shape[-1]} along channel_axis={channel_axis}"
        )
    result = np.array(image)
    if gain == 1:
        return result

    black, white = _levels(colours, result.dtype)
    unit = (colours - black) / (white - black)
    lightness = rgb2lab(unit)[..., 0] / 100 if unit.shape[-1] == 3 else unit[..., 0]
    parts = separate(lightness, verbose=verbose)
    # DΓ has none of X − Z's noise or traces of edges, but the ℓ₁ term shrank it. Undo that.
    changed = parts.coded != 0
    coded = parts.coded[changed].astype(float)
    if not coded @ coded:
        return result
    coded *= np.clip(parts.texture[changed] @ coded / (coded @ coded), 1, 2)
    target = np.clip(lightness[changed] + (gain - 1) * coded, 0, 1)

    new = _relight(unit[changed], target) if unit.shape[-1] == 3 else target[:, None]
    new = black + (white - black) * new
    new = new if result.dtype.kind == "f" else new.round()
    checks.channels_last(result, channel_axis)[changed, : unit.shape[-1]] = new
    return result


def _split_alpha(image: ArrayLike, channel_axis: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The image as floats with channels last, and a view of it without alpha."""
    array = checks.finite_array(image, "image")
    pixels, missing = checks.signal(array, None, 2, channel_axis, "image")
    if missing is not None:
        raise ValueError(
            f"image must be whole; got {missing.sum()} masked values. Inpaint it first"
        )
    pixels = pixels.astype(np.float32) if array.dtype.itemsize <= 2 else pixels
    return pixels, pixels[..., :-1] if pixels.shape[-1] in (2, 4) else pixels


def _contrast(colours: np.ndarray) -> float:
    """The spread of the values, without a few outliers. Equal channels then act as one gray."""
    least, low, high, most = np.percentile(colours, [0, 0.5, 99.5, 100], axis=(0, 1))
    return float(np.hypot.reduce(np.maximum(high - low, (most - least) / 20))) or 1.0


def _levels(colours: np.ndarray, dtype: np.dtype) -> tuple[float, float]:
    """Black and white: the limits of 8- and 16-bit integers, or else the usual range that fits."""
    if dtype.kind in "iu" and dtype.itemsize <= 2:
        least, white = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
    else:
        # Resizing or a change of colour space leaves values a little outside the usual range.
        peak, least = float(np.abs(colours).max()), float(colours.min())
        white = max(next((top for top in (1.0, 255.0, 65535.0) if peak <= 1.5 * top), peak), peak)
        least = least if least > -white / 4 else -white
    return least if colours.min() < 0 else 0.0, white


def _relight(rgb: np.ndarray, lightness: np.ndarray) -> np.ndarray:
    """Give colours a new L, and keep their hue.

    Clipping a colour that sRGB cannot show would turn its hue. Such a colour moves toward the gray
    of its old lightness instead, until it fits.
    """
    lab = rgb2lab(rgb).astype(float)
    gray = lab * [1, 0, 0]
    lab[:, 0] = 100 * lightness
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # that it clipped
        result = lab2rgb(lab)
        outside = _clipped(result)
        inside, step = gray[outside], (lab - gray)[outside]
        for _ in range(10):  # bisection
            step /= 2
            inside += step * ~_clipped(lab2rgb(inside + step))[:, None]
        result[outside] = lab2rgb(inside)
    return result


def _clipped(rgb: np.ndarray) -> np.ndarray:
    return ((rgb == 0) | (rgb >= 1 - 1e-9)).any(axis=1)
