"""Enhancement by scaling the texture (section 6.3)."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from skimage.color import lab2rgb, rgb2lab

from slicelib import checks
from slicelib.applications.separation import separate, split_alpha


def enhance(
    image: ArrayLike,
    gain: float = 2.0,
    channel_axis: int | None = None,
    verbose: bool = False,
    *,
    method: str = "slice",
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
    pixels, colours = split_alpha(image, channel_axis)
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
    parts = separate(lightness, method=method, verbose=verbose)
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
