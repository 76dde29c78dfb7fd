"""Inpainting (section 5.1): the slice iteration with a mask, made to work on any photograph.

The paper codes an image that was normalized before it lost its pixels. Here a smooth fill stands
in for the low frequencies and the detail alone is coded. That estimate then tells `krige` and
`bridge` what the image looks like around each gap.
"""

from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from tqdm.auto import tqdm

from slicelib import checks
from slicelib.applications.interpolation import Box, Tick, around, bridge, krige, smooth_fill, tiles
from slicelib.applications.iteration import learn

SHIPPED = Path(__file__).parents[1] / "data" / "inpainting.npz"

# Runs of the slice solver: λ for detail of unit deviation, ρ, iterations, and the atoms' update.
_FIXED, _BRIEF, _ADAPTED = (0.3, 5.0, 12, None), (0.3, 2.5, 6, None), (0.4, 12.0, 30, "ksvd")
_HIDDEN_SHARE, _PROMISING = 0.04, 1.4  # adapt where the code has 1.4 times less squared error
_KRIGING_STEPS = {9: 1.0, 5: 1.0, 7: 0.2}  # each size of patch in turn, and how far to follow it
_SURROUNDINGS, _TILE, _PIECE, _CONTEXT = 56, 320, 32, 4
_CODING_TICKS, _BAR = 3, "{l_bar}{bar}| {elapsed}<{remaining}"  # any other step is one tick a pixel

Adapt = bool | Literal["auto"]
Run = tuple[float, float, int, str | None]


def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    atoms: ArrayLike | None = None,
    adapt: Adapt = "auto",
    channel_axis: int | None = None,
    verbose: bool = False,
) -> np.ndarray:
    """Fill the missing pixels of an image by convolutional sparse coding (section 5.1).

    Parameters
    ----------
    image : array of shape (H, W), or with an axis of channels
        Of any real dtype and range. Alpha is filled like any other channel.
    mask : array of bool, (H, W) or of the image's shape
        True where a pixel is missing. What lies there is never read, and may be NaN.
    atoms : array of shape (n_atoms, h, w[, channels]), optional
        Best learned from contrast-normalized or high-passed images. By default, 100 gray atoms of
        11×11 that come with the package.
    adapt : bool or "auto"
        True goes on training the atoms on the damaged image, as in section 6.2. With "auto", a
        few known pixels are hidden. They tell where that is worth trying, and weigh the result.
    channel_axis : int, optional
    verbose : bool
        Show a progress bar.

    Returns
    -------
    ndarray
        Of the image's shape and dtype, with the known pixels unchanged. Filled values stay within
        the range of their channel's known ones. The same input gives the same result.

    Examples
    --------
    >>> image = np.tile(np.uint8([10, 10, 10, 200, 200, 200]), (12, 4))
    >>> mask = np.zeros(image.shape, bool)
    >>> mask[5, 9] = True
    >>> bool(inpaint(image * ~mask, mask)[5, 9] > 190)
    True
    """
    adapt = bool(adapt) if isinstance(adapt, np.bool_) else adapt
    if not (isinstance(adapt, bool) or (isinstance(adapt, str) and adapt == "auto")):
        raise ValueError(f"adapt must be True, False or 'auto'; got {adapt!r}")
    x, missing = checks.signal(image, mask, 2, channel_axis, "image")
    if mask is None and not np.ma.isMaskedArray(image):
        raise TypeError("mask must be an array, True where a pixel is missing; got None")
    missing = np.zeros(x.shape, bool) if missing is None else missing
    if (empty := missing.all(axis=(0, 1))).any():
        raise ValueError(f"mask must leave some of each channel; got none in {empty.argmax()}")
    dictionary = _unit_atoms(atoms, x.shape[-1])

    result = np.array(image)
    output = checks.channels_last(result, channel_axis)
    # Channels that lack the same pixels are filled together.
    together = (missing == missing[..., :1]).all()
    groups = [slice(None)] if together else [slice(c, c + 1) for c in range(x.shape[-1])]
    total = (_CODING_TICKS + len(_KRIGING_STEPS) + 1) * int(missing[..., : len(groups)].sum())
    with tqdm(desc="inpaint", total=total, disable=not verbose, bar_format=_BAR, miniters=1) as bar:
        for group in groups:
            if (gaps := missing[..., group][..., 0]).any():
                area = around(tiles(gaps, max(gaps.shape))[0], _SURROUNDINGS)
                own = dictionary[..., group] if dictionary.shape[-1] > 1 else dictionary
                filled = _fill(x[area][..., group], gaps[area], own, adapt, bar.update)
                output[..., group][gaps] = _as_dtype(filled, result.dtype)
        bar.update(total - bar.n)
    return result


def low_pass(image: np.ndarray) -> np.ndarray:
    """The part of an (H, W, channels) image that is left to the smooth fill."""
    return ndimage.gaussian_filter(image, sigma=2, axes=(0, 1))


def _fill(
    x: np.ndarray, missing: np.ndarray, atoms: np.ndarray, adapt: Adapt, tick: Tick
) -> np.ndarray:
    """The values of the missing pixels, as (n_missing, channels)."""
    known = ~missing[..., None]
    low = x.min(axis=(0, 1), where=known, initial=np.inf).astype(float)
    high = x.max(axis=(0, 1), where=known, initial=-np.inf).astype(float)
    centre, radius = low / 2 + high / 2, (high / 2 - low / 2).max()
    if radius == 0:
        return low
    x = (np.where(known, x - centre, 0) / radius).astype(np.float32)

    estimate = _sparse_estimate(x, missing, atoms, adapt, tick)
    # The ℓ₁ term leaves an error on the known pixels, which would show as a seam around each gap.
    pilot = estimate + smooth_fill(x - estimate, missing)
    for size, step in _KRIGING_STEPS.items():
        pilot += step * (krige(pilot, missing, size, tick) - pilot)
    filled = bridge(pilot, missing, tick)[missing]
    return (centre + radius * filled.clip(-1, 1).astype(float)).clip(low, high)


def _sparse_estimate(
    x: np.ndarray, missing: np.ndarray, atoms: np.ndarray, adapt: Adapt, tick: Tick
) -> np.ndarray:
    """The smooth fill, with DΓ in place of its detail wherever a missing pixel is near."""
    near, hidden = ndimage.maximum_filter(missing, 5), np.zeros_like(missing)
    if adapt == "auto":
        count = int(_HIDDEN_SHARE * len(known := np.flatnonzero(near & ~missing)))
        hidden.flat[np.random.default_rng(0).choice(known, count, replace=False)] = True
    smooth = smooth_fill(x, missing | hidden)
    detail, estimate, change = smooth - low_pass(smooth), smooth.copy(), np.empty_like(x)
    for box in tiles(near, _TILE):
        # Thin damage is coded briefly and in small pieces, which hold too little to learn from.
        thin = near[box].sum() < 0.08 * min(_TILE**2, near.size)
        area = around(box, _CONTEXT)
        pieces, judges = tiles(near[area], _PIECE if thin else 2 * _TILE), hidden[area]
        tile = detail[area], missing[area] | judges, pieces, atoms
        change[area] = _recode(*tile, _ADAPTED if adapt is True else _BRIEF if thin else _FIXED)
        smooth_error = (x[area] - smooth[area])[judges]
        error = smooth_error - change[area][judges]
        if not thin and np.sum(smooth_error**2) > _PROMISING * np.sum(error**2):
            offer = _recode(*tile, _ADAPTED) - change[area]
            share = np.sum(error * offer[judges]) / (np.sum(offer[judges] ** 2) + 1e-20)
            change[area] += offer * np.clip(share, 0, 1)
        estimate[box] += change[box]
        tick(_CODING_TICKS * int(missing[box].sum()))
    return estimate


def _recode(
    detail: np.ndarray, missing: np.ndarray, boxes: list[Box], atoms: np.ndarray, run: Run
) -> np.ndarray:
    """DΓ − detail in the boxes. Stopping early leaves denser needles, whose errors average out."""
    areas = [around(box, _CONTEXT) for box in boxes]
    samples = np.vstack([detail[area][~missing[area]] for area in areas]).astype(float)
    variances, axes = np.linalg.eigh(samples.T @ samples / max(len(samples), 1))
    scale = np.float32(np.sqrt(variances[-1]))
    change, coded = np.zeros_like(detail), np.zeros_like(detail)
    if scale < 1e-6:  # nothing but rounding
        return change
    # Gray atoms code the principal colours one by one. All but the first are nearly empty.
    axes = (axes if atoms.shape[-1] == 1 else np.eye(len(axes))).astype(np.float32)
    colours = np.split(detail @ axes / scale, len(axes) // atoms.shape[-1], axis=-1)
    pieces = [pair for pair in zip(boxes, areas, strict=True) if not missing[pair[1]].all()]
    signals = [colour[area] for _, area in pieces for colour in colours]
    masks = [missing[area] for _, area in pieces for _ in colours]
    lam, rho, n_iter, update = run
    rho *= atoms[0, ..., 0].size / 121
    codes = iter(learn(signals, masks, atoms, lam, rho=rho, max_iter=n_iter, update=update).codes())
    for box, area in pieces:
        coded[area] = np.dstack([next(codes).reconstruct() for _ in colours]) @ axes.T * scale
        change[box] = coded[box] - detail[box]
    return change


def _unit_atoms(atoms: ArrayLike | None, channels: int) -> np.ndarray:
    """The given or the shipped atoms, as (n_atoms, h, w, 1 or channels)."""
    if atoms is None:
        with np.load(SHIPPED) as file:
            atoms = file["atoms"]
    array = checks.finite_array(atoms, "atoms")
    if array.ndim < 3 or array.shape[3:] not in ((), (1,), (channels,)):
        raise ValueError(
            f"atoms must have shape (n_atoms, h, w) or (n_atoms, h, w, {channels}); "
            f"got {array.shape}"
        )
    array = array.reshape(*array.shape[:3], -1)
    return checks.unit_atoms(array, "atoms", array.shape, -1).reshape(array.shape)


def _as_dtype(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "iu":  # as a float, the largest 64-bit integer rounds up and out of range
        values = np.minimum(values, np.nextafter(float(np.iinfo(dtype).max) + 0.5, 0))
    return (values if dtype.kind == "f" else np.rint(values)).astype(dtype)
