"""Find the missing pixels in a mask file, however it was drawn. docs/cli.md lists the rules."""

import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

from slicelib.files.reading import Picture, read_picture, to_gray


def read_mask(path: Path, photo: Picture, invert: bool = False) -> np.ndarray:
    """True where `photo` is missing. What is probably a mistake gets a warning or an error."""
    mask, name = read_picture(path), f"the mask {path}"
    pixels, jpeg = np.nan_to_num(np.asarray(mask.pixels)), path.read_bytes()[:2] == b"\xff\xd8"
    size, wanted = ("{1}x{0}".format(*picture.stored.shape) for picture in (mask, photo))
    turns = {mask.orientation, photo.orientation}
    hint = ". Their EXIF rotations differ: draw the mask on the upright view" * (len(turns) > 1)
    if size != wanted:
        raise ValueError(f"{name} must be {wanted} like the image, but is {size}{hint}")
    # A quarter turn shows in the size, unless the image is square. A half turn never does.
    if hint and (turns <= {1, 2, 3, 4} or len(pixels) == pixels.shape[1]):
        warnings.warn(f"{name} may mark the wrong place of the image{hint}", stacklevel=2)

    alpha, own_alpha = (np.ones(1) if p.alpha is None else p.alpha for p in (mask, photo))
    clear = alpha.min() < 0.5
    erased = clear and (alpha != own_alpha).any()  # not just the image's own background
    paint = None if erased else _paint(pixels, np.nan_to_num(np.asarray(photo.pixels)), name)
    if paint is not None and (paint.any() or not clear):
        rule, missing = "what differs from the image", paint != invert
    elif clear:
        rule, missing = "transparent", _marks(alpha, jpeg) if invert else alpha < 0.5
    elif invert and to_gray(pixels).max() > 0.5:
        rule, missing = "white", _marks(1 - pixels, jpeg)
    else:
        rule, missing = "white, or any mark on black,", _marks(pixels, jpeg) != invert

    meaning = "known, because of --invert-mask" if invert else "missing; --invert-mask swaps that"
    report = f"{name} marks {missing.mean():.1%} of the pixels: {rule} was read as {meaning}"
    if missing.all():
        raise ValueError(f"no pixel is known, as {report}")
    # Scattered samples can be restored even if most are missing, but large solid areas cannot.
    solid = missing if rule == "transparent" else ndimage.minimum_filter(missing, 3)
    if not 0 < missing.mean() < 0.9 or solid.mean() > 0.5:
        warnings.warn(report, stacklevel=2)
    return missing


def _marks(pixels: np.ndarray, jpeg: bool) -> np.ndarray:
    """Whatever stands out from a black ground or, without one, is lighter than mid-gray."""
    level = np.atleast_3d(pixels).max(axis=-1)
    black, peak = level.min(), level.max()
    if black >= 0.1:
        return to_gray(pixels) > 0.5
    if peak < 1 / 8:  # too dark for paint: labels such as 0, 1, 2
        return level > black
    level = (level - black) / (peak - black)
    sure = max(to_gray(pixels).max() / peak / 2, 1 / 4)  # JPEG dims thin red or blue marks
    if (level > 1 / 512).mean() > 0.5:  # the ground is uneven, or too small to measure its noise
        return level >= sure
    # A brush's rim rises steadily toward its stroke. Noise has faint peaks, and JPEG also ridges.
    neighbours = ndimage.maximum_filter(level, footprint=[[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    peaks = level[(neighbours <= level if jpeg else neighbours < level) & (level < 1 / 4)]
    return level > np.clip(4 * peaks.max(initial=0), 1 / 512, sure)


def _paint(pixels: np.ndarray, photo: np.ndarray, name: str) -> np.ndarray | None:
    """Where a copy of the photograph was painted over, or None if this is a plain mask."""
    gray = to_gray(pixels)
    # A plain mask has hardly any shades but black, white and that of its ground.
    shade = np.minimum(np.minimum(gray, 1 - gray), np.abs(gray - np.median(gray)))
    shaded = shade > 0.02
    if not shaded.any() or (gray.max() > 0.95 and gray[shaded].max() <= 0.5):
        return None
    change = np.abs(np.atleast_3d(pixels) - np.atleast_3d(photo)).max(axis=-1)
    alike = np.median(change) < (0.05 if pixels.ndim >= photo.ndim else 0.002)  # not turned gray
    if alike and (abs(gray - to_gray(photo)) < shade / 3)[shaded].mean() > 0.5:
        noise = np.percentile(change[change < 0.1], 90)  # from saving the copy as a JPEG
        certain = change > min(0.01 + 15 * noise, 0.3)
        return ndimage.binary_propagation(certain, mask=change > 0.01 + 2 * noise)
    if shaded.mean() > 0.5 and (gray.max() < 0.5 or (abs(gray - 0.5) < 0.1).mean() > 0.02):
        raise ValueError(f"{name} is a photograph, but no copy of the image; paint white on black")
    return None


def close_holes(alpha: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """Make erased holes opaque, with their soft edges. A transparent background stays."""
    regions, count = ndimage.label(alpha < alpha.max())
    clear = alpha < 0.5
    votes = np.bincount(regions[clear], np.where(filled[clear], 1, -1), count + 1)
    erased = (votes > 0)[regions] & (filled | ~clear)  # in a region that is mostly filled
    # A hole that opens into the background shares its region, so ask the nearest known pixel.
    nearest = ndimage.distance_transform_edt(filled, return_distances=False, return_indices=True)
    return np.where(erased | (alpha[tuple(nearest)] == 1), 1, alpha)
