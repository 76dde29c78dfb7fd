"""Read image files as people save them.

No single library reads them all without loss: Pillow cuts 16-bit colour to 8 bits and knows few
TIFF layouts. So TIFF goes to tifffile, 16-bit PNG to imagecodecs, and the rest to Pillow.
"""

import io
import os
import re
import threading
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageCms, UnidentifiedImageError

MAX_PIXELS = 300_000_000
GRAY_WEIGHTS = (0.2989, 0.5870, 0.1140)
FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".webp": "WEBP",
    ".gif": "GIF",
    ".pgm": "PPM",
    ".ppm": "PPM",
    ".pnm": "PPM",
}
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ORIENTATION_TAG = 274
_pillow_limit_lock = threading.Lock()


@dataclass(frozen=True)
class Picture:
    """An upright image, with all that is needed to write it back as it was stored."""

    pixels: np.ndarray  # (H, W) or (H, W, 3), in [0, 1]
    alpha: np.ndarray | None  # (H, W), 1 is opaque
    dtype: np.dtype  # of the samples in the file
    levels: tuple[float, float]  # the stored values that became 0 and 1
    profile: bytes | None  # ICC
    measured: np.ndarray | None = None  # the stored values, if the levels were taken from them

    def ignoring(self, missing: np.ndarray) -> "Picture":
        """Scaled by the known pixels alone: a no-data value such as -3.4e38 would flatten them."""
        if self.measured is None:
            return self
        known = self.measured.copy()
        known[missing] = 0
        scaled = _picture(known, None, 1, None)
        return replace(self, pixels=scaled.pixels, levels=scaled.levels, measured=known)


def read_image(path: str | os.PathLike[str], gray: bool = False) -> np.ndarray:
    """Read a PNG, JPEG, TIFF, BMP, WebP, GIF or PGM/PPM file, whatever its name says.

    Parameters
    ----------
    path : str or path
        A file that holds one image of at most 300 megapixels.
    gray : bool
        Turn colour into 0.2989 R + 0.5870 G + 0.1140 B, as for the paper's section 6.

    Returns
    -------
    ndarray of float32, (H, W) or (H, W, 3)
        In [0, 1] and upright, without alpha. Float or signed samples that leave [0, 1], and
        32-bit counts, are scaled into it with a warning; NaN stays NaN.

    Raises
    ------
    ValueError
        If the file is damaged, too large, not an image, or has several pages.
    """
    picture = read_picture(path)
    low, high = picture.levels
    if picture.measured is not None and (low, high) not in ((0, 1), (0, 65535), (0, 2**32 - 1)):
        warnings.warn(f"{os.fspath(path)!r}: scaled [{low:g}, {high:g}] to [0, 1]", stacklevel=2)
    return (to_gray(picture.pixels) if gray else picture.pixels).astype(np.float32, copy=False)


def read_mask(path: str | os.PathLike[str]) -> np.ndarray:
    """True where a mask file is transparent or, if it is opaque all over, white."""
    picture = read_picture(path)
    if picture.alpha is not None and (picture.alpha < 0.5).any():
        return picture.alpha < 0.5
    brightness = to_gray(picture.pixels)
    black = brightness == 0
    if black.any() and (black | (brightness == brightness.max())).all():
        return ~black  # one mark on black, however dark: labels 0 and 1, or red paint
    return brightness > 0.5


def to_gray(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.ndim == 2 else pixels @ np.array(GRAY_WEIGHTS, pixels.dtype)


def read_picture(path: str | os.PathLike[str]) -> Picture:
    """Read a file with its alpha, depth and colour profile."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a path, got {type(path).__name__}")
    with open(path, "rb") as file:  # a missing file or a folder stays an OSError
        header = file.read(32)
    try:
        if header.startswith(_TIFF_SIGNATURES):
            return _read_tiff(Path(path))
        return _read_with_pillow(Path(path), header)
    except UnidentifiedImageError:
        reason = "it is not a PNG, JPEG, TIFF, BMP, WebP, GIF or PGM/PPM image, or it is damaged"
    except _Refused as error:
        reason = str(error)
    except MemoryError:
        raise
    except Exception as error:  # each decoder fails on damaged data in its own way
        reason = f"it is truncated or damaged ({error})"
    raise ValueError(f"cannot read path {os.fspath(path)!r}: {reason}")


class _Refused(Exception):
    """The file may be sound, but is not one that we read."""


def _check_header(height: int, width: int, pages: int = 1) -> None:
    if not 0 < height * width <= MAX_PIXELS:
        raise _Refused(f"it has {width}x{height} pixels; allowed are 1 to {MAX_PIXELS:,}")
    if pages > 1:
        raise _Refused(f"it has {pages} pages or frames; only a single image is allowed")


def _read_with_pillow(path: Path, header: bytes = b"") -> Picture:
    with _pillow_limit_lock:  # Pillow's own limit, a global, would refuse large photographs
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            image: Any = Image.open(path, formats=sorted(set(FORMATS.values())))
        finally:
            Image.MAX_IMAGE_PIXELS = limit
    with image:
        pages = getattr(image, "n_frames", 1)
        if image.format == "MPO":  # cameras append previews and gain maps, which are not pages
            kinds = [entry["Attribute"]["MPType"] for entry in image.mpinfo[0xB002]]
            pages = 1 + sum(kind.startswith("Multi-Frame") for kind in kinds[1:])
        _check_header(image.height, image.width, pages)
        profile, white = image.info.get("icc_profile"), None
        if image.format == "PNG" and header[24] == 16:
            samples = imagecodecs.png_decode(path.read_bytes())
        elif header[:2] in (b"P2", b"P3", b"P5", b"P6"):
            samples, white = _netpbm_samples(path, image)
        elif image.mode == "F":
            samples = np.asarray(image)
        elif image.mode == "CMYK":
            samples, profile = _cmyk_to_rgb(np.asarray(image), profile), None
        else:
            mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
            samples = np.asarray(image.convert(mode + "A" * image.has_transparency_data))
            if image.mode in ("P", "PA"):
                samples = _merge_equal_colours(samples)
        return _picture(samples, white, _orientation(image), profile)


def _orientation(image: Image.Image) -> int:
    try:
        return image.getexif().get(_ORIENTATION_TAG, 1)
    except SyntaxError:  # Pillow's word for EXIF that it cannot parse; the pixels are sound
        return 1


def _netpbm_samples(path: Path, image: Any) -> tuple[np.ndarray, int]:
    """The samples behind the header that Pillow has parsed, and the value of white."""
    codec, _, offset, args = image.tile[0]
    white = args[-1] if codec != "raw" else 65535 if image.mode == "I" else 255
    kind, data = np.dtype(">u2" if white > 255 else "u1"), path.read_bytes()[offset:]
    if codec == "ppm_plain":
        data = np.array(re.sub(rb"#.*", b"", data).split()).astype(kind).tobytes()
    count = image.height * image.width * len(image.getbands())
    if data[count * kind.itemsize :].lstrip().startswith(b"P"):
        raise _Refused("it has several pages; only a single image is allowed")
    return np.frombuffer(data, kind, count).reshape(image.height, image.width, -1), white


def _read_tiff(path: Path) -> Picture:
    with tifffile.TiffFile(path) as tiff:
        pages: list[Any] = list(tiff.pages)
        full_size = [page for page in pages if not page.is_reduced] or pages  # not thumbnails
        page = full_size[0]
        _check_header(page.imagelength, page.imagewidth, len(full_size) * page.imagedepth)
        # ImageJ can keep a whole stack behind one page.
        _check_header(page.imagelength, page.imagewidth, tiff.series[0].size // page.size)
        # tifffile only logs a chain of pages that breaks off, and fills absent strips with zeros.
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        ends = np.add(page.dataoffsets, page.databytecounts)
        if any(tiff.filehandle.read(tiff.tiff.offsetsize)) or ends.max() > tiff.filehandle.size:
            raise EOFError("the file ends before its data")

        space = tifffile.PHOTOMETRIC(page.photometric).name
        jpeg = page.compression == tifffile.COMPRESSION.JPEG
        if jpeg and page.axes.startswith("S"):  # tifffile takes each plane for a colour JPEG
            return _read_with_pillow(path)
        if jpeg and space == "YCBCR":
            space = "RGB"  # the JPEG decoder converts it
        colours = {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "RGB": 3, "SEPARATED": 4}
        if space not in colours:
            return _read_with_pillow(path)
        n_colours = colours[space]
        if page.samplesperpixel > n_colours + 1 or page.dtype.kind == "c":
            raise _Refused(
                f"it has {page.samplesperpixel} {page.dtype} channels; "
                "allowed are real gray, RGB or CMYK, and alpha"
            )
        samples = page.asarray()
        samples = np.moveaxis(samples, page.axes.index("S"), -1) if "S" in page.axes else samples
        samples = samples.reshape(page.imagelength, page.imagewidth, -1)
        samples = samples.astype(np.uint8) if samples.dtype == bool else samples
        bits = 8 if np.ndim(page.bitspersample) else page.bitspersample  # 5-6-5 is widened
        white = 2**bits - 1 if samples.dtype in (np.uint8, np.uint16) else None
        profile = page.tags.valueof("InterColorProfile")
        colour, alpha = samples[..., :n_colours], samples[..., n_colours:]
        if tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:  # stored as colour times alpha
            colour = colour / np.where(alpha > 0, alpha / (white or 1), 1)
            colour = (colour.round().clip(0, white) if white else colour).astype(samples.dtype)
        if space == "MINISWHITE":
            colour = (white or _levels(colour)[1]) - colour
        elif space == "SEPARATED":
            colour, profile = _cmyk_to_rgb(colour, profile), None
        elif space == "PALETTE":
            table = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
            colour, white = _merge_equal_colours(table.astype(np.uint8)[colour[..., 0]]), 255
        samples = np.concatenate([colour, alpha], axis=-1, dtype=colour.dtype)
        return _picture(samples, white, page.tags.valueof(_ORIENTATION_TAG, 1), profile)


def _merge_equal_colours(samples: np.ndarray) -> np.ndarray:
    """A palette of grays holds a gray picture."""
    return samples[..., 2:] if (samples[..., :2] == samples[..., 2:3]).all() else samples


def _cmyk_to_rgb(inks: np.ndarray, profile: bytes | None) -> np.ndarray:
    white = np.iinfo(inks.dtype).max if inks.dtype.kind == "u" else 1
    if profile and profile[16:20] == b"CMYK":
        eight_bit = (inks * np.float32(255 / white)).round().astype(np.uint8)
        image = Image.frombytes("CMYK", inks.shape[1::-1], eight_bit.tobytes())
        source, srgb = io.BytesIO(profile), ImageCms.createProfile("sRGB")
        converted = ImageCms.profileToProfile(image, source, srgb, outputMode="RGB")
        rgb = np.asarray(converted) * np.float32(white / 255)
    else:
        rgb = (white - inks[..., :3]) * (1 - inks[..., 3:] / np.float32(white))
    return (rgb.round() if white > 1 else rgb).astype(inks.dtype)


def _levels(samples: np.ndarray) -> tuple[float, float]:
    """The stored values of black and white, for a file that does not state them."""
    if samples.dtype.kind == "u" and samples.dtype.itemsize <= 2:
        return 0, np.iinfo(samples.dtype).max
    finite = samples[np.isfinite(samples)]
    low, high = finite.min(initial=0).item(), finite.max(initial=1).item()
    if samples.dtype == np.int32 and low == 0 and 255 < high <= 65535:
        return 0, 65535  # how Pillow's mode "I" saves 16 bits
    if samples.dtype == np.uint32 and high >= 2**24:
        return 0, 2**32 - 1  # a picture at full depth, not counts
    return low, high


def _picture(
    samples: np.ndarray, white: int | None, orientation: int, profile: bytes | None
) -> Picture:
    """From stored samples, (H, W) or (H, W, 1 to 4), and their EXIF orientation."""
    samples = np.atleast_3d(samples)
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    colour = samples[..., :3] if samples.shape[2] >= 3 else samples[..., 0]
    low, high = (0, white) if white else _levels(colour)
    # Enough precision that pixels left alone are written back as they were.
    stretched = samples.dtype.kind == "f" and (low, high) != (0, 1)
    precision = np.result_type(samples.dtype, np.float64 if stretched else np.float32)
    pixels = colour.astype(precision, order="C")
    pixels -= low
    pixels /= high - low
    alpha = None
    if samples.shape[2] in (2, 4):
        alpha = samples[..., -1].astype(precision) / (white or _levels(samples[..., -1])[1])
    dtype = samples.dtype.newbyteorder("=")
    measured = None if white or dtype in (np.uint8, np.uint16) else colour.astype(dtype, copy=False)
    return Picture(pixels, alpha, dtype, (low, high), profile or None, measured)
