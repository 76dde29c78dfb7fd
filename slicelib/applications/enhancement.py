"""Enhancement by scaling the texture (section 6.3)."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from skimage.color import lab2rgb, rgb2lab

from slicelib import checks
from slicelib.applications.iteration import progress_bar
from slicelib.applications.separation import METHODS, separate, split_alpha
from slicelib.model.code import dot
from slicelib.threads import each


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
        Gray or sRGB, with or without alpha. Lab's L is scaled; hue, alpha and masked pixels stay.
    gain : float
        The factor on the texture: 2 doubles it, 1 changes nothing and 0 removes it.
    channel_axis : int or None
        The axis that holds channels.
    verbose : bool
        Show a progress bar.
    method : {"slice", "pooled"}
        As in `separate`.

    Returns
    -------
    ndarray
        With the shape, dtype and range of `image`.
    """
    gain = checks.number(gain, "gain", 0)
    checks.choice(method, "method", METHODS)
    pixels, colours, missing = split_alpha(image, channel_axis)
    if pixels.shape[-1] > 4:
        raise ValueError(
            "image must have 1 to 4 channels (gray or RGB, and alpha); "
            f"got {pixels.shape[-1]} along channel_axis={channel_axis}"
        )
    result = np.array(image)
    if gain == 1:
        return result
    black, white = _levels(colours, result.dtype)
    gray, height = colours.shape[-1] == 1, 2**16 // colours.shape[1] + 1
    bands = [slice(top, top + height) for top in range(0, len(colours), height)]

    def to_lab(band: slice) -> None:  # in place, and divided by 100
        unit = (colours[band] - black) / (white - black)
        colours[band] = unit if gray else rgb2lab(unit) / 100
        advance(0.05 / len(bands))

    def strengthen(band: slice) -> None:
        changed = parts.coded[band] != 0
        lab = colours[band][changed]
        target = np.clip(lab[:, 0] + factor * parts.coded[band][changed], 0, 1)
        new = black + (white - black) * (target[:, None] if gray else _relight(lab, target))
        new = new if result.dtype.kind == "f" else new.round()
        checks.channels_last(result, channel_axis)[band][changed, : lab.shape[1]] = new
        advance(0.1 / len(bands))

    with progress_bar("enhance", verbose) as advance:
        each(to_lab, bands)
        lightness = np.ma.array(colours[..., 0], mask=missing.any(axis=-1))
        parts = separate(lightness, method=method, verbose=lambda share: advance(0.85 * share))
        # DΓ has none of X − Z's noise or traces of edges, but it was shrunk. Undo that.
        if energy := dot(parts.coded, parts.coded):
            factor = (gain - 1) * float(np.clip(dot(parts.texture, parts.coded) / energy, 1, 2))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Conversion from CIE-LAB")  # that it clipped
                each(strengthen, bands)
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


def _relight(lab: np.ndarray, lightness: np.ndarray) -> np.ndarray:
    """The sRGB of colours, given as Lab/100, with a new L and the same hue.

    Clipping a colour that sRGB cannot show would turn its hue. Such a colour moves toward the gray
    of its old lightness instead, until it fits.
    """
    gray, lab = lab * [100, 0, 0], 100 * np.column_stack([lightness, lab[:, 1:]])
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
