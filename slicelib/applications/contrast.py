"""The paper's preprocessing."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from slicelib import checks

_SIGMA, _RADIUS = 4.773, 6  # the 13 × 13 window of Zeiler et al.


def normalize_contrast(image: ArrayLike, channel_axis: int | None = None) -> np.ndarray:
    """Local contrast normalization, as in the experiments of section 6.1.

    Subtracts the local mean and divides by the local standard deviation, both under a Gaussian
    window with mirrored edges. The median deviation is the smallest divisor, so that flat regions
    stay flat. The result has zero mean and does not depend on the image's scale.

    Parameters
    ----------
    image : array
        One gray image, or a volume. Of a masked array, only the known samples count. A time series
        wants a high-pass filter instead: this window of 13 samples removes all that is slower.
    channel_axis : int, optional
        The axis of a colour image's channels. They share one deviation, which keeps the hue.

    Returns
    -------
    ndarray
        Of the same shape; float32 for float32, otherwise float64. A masked array keeps its mask.
    """
    given = checks.real_array(image, "image")
    if channel_axis is None and given.ndim == 3 and given.shape[-1] <= 4:
        raise ValueError(
            f"image has shape {given.shape}, which looks like colour; pass channel_axis=-1, "
            "or read it with gray=True"
        )
    x, missing = checks.signal(
        given, None, given.ndim - (channel_axis is not None), channel_axis, "image"
    )

    def blur(values: np.ndarray) -> np.ndarray:
        axes = tuple(range(x.ndim - 1))
        return ndimage.gaussian_filter(values, _SIGMA, radius=_RADIUS, mode="mirror", axes=axes)

    known = np.True_ if missing is None else ~missing
    weight = 1 if missing is None else np.maximum(blur(known.astype(float)), 1e-300)
    centred = (x.astype(float) - x.mean(dtype=float, where=known)) * known
    mean = blur(centred) / weight
    variance = np.maximum(blur(centred**2) / weight - mean**2, 0) * known
    seen = np.broadcast_to(known, x.shape).sum(axis=-1, keepdims=True, dtype=np.int32)
    deviation = np.sqrt(variance.sum(axis=-1, keepdims=True) / np.maximum(seen, 1))
    # Where most of the image is flat, the median is only rounding: take that of the rest.
    textured = deviation > 1e-6 * np.abs(x).max()
    sample = deviation[seen > 0 if textured.mean(where=seen > 0) > 0.5 else textured]
    floor = np.median(sample) if sample.size else np.inf
    normalized = (centred - mean) / np.maximum(deviation, floor)
    normalized = ((normalized - normalized.mean(where=known)) * known).astype(x.dtype)
    result = checks.restore_channels(normalized, channel_axis)
    return np.ma.array(result, mask=given.mask, copy=True) if np.ma.isMA(given) else result
