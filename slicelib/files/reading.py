"""Read image files as people save them.

No single library reads them all without loss: Pillow cuts 16-bit colour to 8 bits and knows few
TIFF layouts. So TIFF goes to tifffile, 16-bit PNG and JPEG XL to imagecodecs, the rest to Pillow.
"""

import io
import os
import re
import threading
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageCms, ImageFile, TiffImagePlugin, UnidentifiedImageError

from slicelib.files.metadata import ORIENTATION, Metadata, no_data_value, read_metadata

MAX_PIXELS = 300_000_000
GRAY_WEIGHTS = (0.2989, 0.5870, 0.1140)
_PILLOW_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM", "AVIF")
_RAW = "it is a camera RAW file; develop it to TIFF or JPEG first"
_FOREIGN = {  # how such a file begins, and why we stop
    rb"II\*\0.{4}CR|IIR[OS]|MMOR|IIU\0|FUJIFILM|FOVb|\0MRM|.{4}ftypcrx|II.{4}HEAPCCDR": _RAW,
    rb".{4}ftyp(he[iv]|m[is]f1(?!.*avi[fs]))": "it is HEIC; convert it to JPEG, PNG or TIFF",
}
_pillow_settings_lock = threading.Lock()


@dataclass(frozen=True)
class Picture:
    """An upright image, with all that is needed to write it back as it was stored."""

    pixels: np.ndarray  # (H, W) or (H, W, 3), in [0, 1]
    dtype: np.dtype  # of the samples in the file
    levels: tuple[float, float] = (0, 1)  # the stored values that became 0 and 1
    measured: np.ndarray | None = None  # the stored values, if the levels were taken from them
    alpha: np.ndarray | None = None  # (H, W), 1 is opaque
    bands: np.ndarray | None = None  # (H, W, n) as stored: neither colour nor alpha, e.g. infrared
    no_data: np.ndarray | None = None  # like pixels: True where the file declares no data
    orientation: object = 1  # EXIF's number for the turn that made it upright
    metadata: Metadata = field(default_factory=dict)

    def ignoring(self, missing: np.ndarray) -> "Picture":
        """Scaled by the known pixels alone: a no-data value such as -3.4e38 would flatten them."""
        if self.measured is None:
            return self
        known = self.measured.copy()
        known[missing] = 0
        scaled = _picture(known, None, {})
        return replace(self, pixels=scaled.pixels, levels=scaled.levels, measured=known)


def read_image(path: str | os.PathLike[str], gray: bool = False) -> np.ndarray:
    """Read a PNG, JPEG, TIFF, BMP, WebP, GIF, PGM/PPM, AVIF or JPEG XL file, whatever its name.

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
        32-bit counts, are scaled into it with a warning; a declared no-data value among them
        becomes 0, and NaN stays NaN.

    Raises
    ------
    ValueError
        If the file is damaged, too large, camera RAW, not an image, or has several pages.
    """
    picture = read_picture(path)
    low, high = picture.levels
    if picture.measured is not None and (low, high) not in ((0, 1), (0, 65535), (0, 2**32 - 1)):
        warnings.warn(f"{os.fspath(path)!r}: scaled [{low:g}, {high:g}] to [0, 1]", stacklevel=2)
    return (to_gray(picture.pixels) if gray else picture.pixels).astype(np.float32, copy=False)


def to_gray(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.ndim == 2 else pixels @ np.array(GRAY_WEIGHTS, pixels.dtype)


def read_picture(path: str | os.PathLike[str]) -> Picture:
    """Read a file with its alpha, depth and metadata."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a path, got {type(path).__name__}")
    with open(path, "rb") as file:  # a missing file or a folder stays an OSError
        header = file.read(32)
    try:
        for signature, reason in _FOREIGN.items():
            if re.match(signature, header, re.DOTALL):
                raise _Refused(reason)
        if imagecodecs.jpegxl_check(header):
            return _read_jpeg_xl(Path(path))
        if header.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
            return _read_tiff(Path(path))
        return _read_with_pillow(Path(path), header)
    except UnidentifiedImageError:
        reason = (
            "it is not a PNG, JPEG, TIFF, BMP, WebP, GIF, PGM/PPM, AVIF or JPEG XL image, or it is "
            "damaged; convert other formats to PNG or TIFF"
        )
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


def _read_jpeg_xl(path: Path) -> Picture:
    samples = np.atleast_3d(imagecodecs.jpegxl_decode(path.read_bytes()))
    animated = samples.ndim > 3 or samples.shape[2] > 4
    _check_header(len(samples), samples.shape[1], len(samples) if animated else 1)
    if samples.dtype == np.uint16 and samples.max() < 2**14:  # the decoder does not tell the depth
        raise _Refused("it is a JPEG XL of 9 to 14 bits, it seems; convert it to PNG or TIFF")
    return _picture(samples, None, {"any profile or metadata of the JPEG XL": True})


def _read_with_pillow(path: Path, header: bytes, metadata: Metadata | None = None) -> Picture:
    # Two globals: Pillow's limit refuses large photographs, and only libtiff knows every YCbCr.
    with _pillow_settings_lock:
        settings = Image.MAX_IMAGE_PIXELS, TiffImagePlugin.READ_LIBTIFF
        Image.MAX_IMAGE_PIXELS, TiffImagePlugin.READ_LIBTIFF = None, True
        try:
            image = Image.open(path, formats=_PILLOW_FORMATS)
        finally:
            Image.MAX_IMAGE_PIXELS, TiffImagePlugin.READ_LIBTIFF = settings
    with image:
        pages = getattr(image, "n_frames", 1) if metadata is None else 1
        if hasattr(image, "mpinfo"):  # cameras append previews and gain maps, which are not pages
            kinds = [entry["Attribute"]["MPType"] for entry in image.mpinfo[0xB002]]
            pages = 1 + sum(kind.startswith("Multi-Frame") for kind in kinds[1:])
        _check_header(image.height, image.width, pages)
        metadata, white = read_metadata(path, image) if metadata is None else metadata, None
        if image.format == "PNG" and header[24] == 16:
            samples = imagecodecs.png_decode(path.read_bytes())
        elif header[:2] in (b"P2", b"P3", b"P5", b"P6"):
            samples, white = _netpbm_samples(path, image)
        elif image.mode == "F":
            samples = np.asarray(image)
        elif image.mode == "CMYK":
            samples = _cmyk_to_rgb(np.asarray(image), metadata.pop("icc_profile", None))
        else:
            mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
            samples = np.asarray(image.convert(mode + "A" * image.has_transparency_data))
            if image.mode in ("P", "PA"):
                samples = _merge_equal_colours(samples)
        if image.format == "TIFF":  # which Pillow has turned upright itself
            turn = metadata.pop(ORIENTATION, 1)
            return replace(_picture(samples, white, metadata), orientation=turn)
        return _picture(samples, white, metadata)


def _netpbm_samples(path: Path, image: ImageFile.ImageFile) -> tuple[np.ndarray, int]:
    """The samples behind the header that Pillow has parsed, and the value of white."""
    codec, _, offset, args = image.tile[0]
    stated = args[-1] if isinstance(args, tuple) and codec != "raw" else None
    white = stated or (65535 if image.mode == "I" else 255)
    kind, data = np.dtype(">u2" if white > 255 else "u1"), path.read_bytes()[offset:]
    if codec == "ppm_plain":
        data = np.array(re.sub(rb"#.*", b"", data).split()).astype(kind).tobytes()
    count = image.height * image.width * len(image.getbands())
    if data[count * kind.itemsize :].lstrip().startswith(b"P"):
        raise _Refused("it has several pages; only a single image is allowed")
    return np.frombuffer(data, kind, count).reshape(image.height, image.width, -1), white


def _main_page(tiff: tifffile.TiffFile) -> tifffile.TiffPage:
    """The one page that is neither a thumbnail nor a mask."""
    pages = [page.aspage() for page in tiff.pages]
    below = [child.aspage() for child in pages[0].pages or ()]  # where cameras keep the picture
    if tiff.is_dng or any(p.photometric in (32803, 34892) for p in pages + below):  # sensor data
        raise _Refused(_RAW)
    page, *others = [p for p in pages if not (p.is_reduced or p.is_mask)] or pages
    sides = np.array([page.imagelength, page.imagewidth])
    if page.is_reduced or any(
        (sides < (p.imagelength, p.imagewidth)).all() for p in others + below
    ):
        raise _Refused("the first of its pages is a preview, as in camera RAW; export the picture")
    n_pages = 1 + sum((sides + 1 < (2 * p.imagelength, 2 * p.imagewidth)).any() for p in others)
    # ImageJ can keep a whole stack behind one page.
    stacked = tiff.series[0].size // page.size if tiff.is_imagej or not others else 1
    _check_header(page.imagelength, page.imagewidth, max(n_pages * page.imagedepth, stacked))
    return page


def _read_tiff(path: Path) -> Picture:
    with tifffile.TiffFile(path) as tiff:
        page = _main_page(tiff)
        # tifffile only logs a chain of pages that breaks off, and fills absent strips with zeros.
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        ends = np.add(page.dataoffsets, page.databytecounts)
        if any(tiff.filehandle.read(tiff.tiff.offsetsize)) or ends.max() > tiff.filehandle.size:
            raise EOFError("the file ends before its data")

        metadata = read_metadata(path, page) | {ORIENTATION: page.tags.valueof(ORIENTATION, 1)}
        if len(tiff.pages) > 1:
            metadata["the thumbnail or mask page"] = True
        if tiff.is_shaped and tiff.series[0].kind == "shaped":  # tifffile's note of the layout
            metadata.pop("description", None)
        space = tifffile.PHOTOMETRIC(page.photometric).name
        jpeg = page.compression == tifffile.COMPRESSION.JPEG
        planes = jpeg and page.axes.startswith("S")  # tifffile takes each plane for a colour JPEG
        if jpeg and space == "YCBCR":
            space = "RGB"  # the JPEG decoder converts it
        colours = {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "RGB": 3, "SEPARATED": 4}
        if planes or (space in ("YCBCR", "CIELAB") and page.bitspersample == 8):
            return _read_with_pillow(path, b"", metadata)
        three_bands = space == "MINISBLACK" and page.extrasamples[:2] == (0, 0)  # GDAL's RGB
        n_colours = 3 if three_bands else colours.get(space, 0)
        if not n_colours or page.samplesperpixel > n_colours + 2 or page.sampleformat > 4:
            raise _Refused(
                f"it has {page.samplesperpixel} {page.dtype} channels in the space {space}; "
                "convert it to gray or RGB"
            )
        samples = page.asarray()
        samples = np.moveaxis(samples, page.axes.index("S"), -1) if "S" in page.axes else samples
        samples = samples.reshape(page.imagelength, page.imagewidth, -1)
        samples = samples.astype(np.uint8) if samples.dtype == bool else samples
        bits = 8 if np.ndim(page.bitspersample) else page.bitspersample  # 5-6-5 is widened
        white = 2**bits - 1 if samples.dtype in (np.uint8, np.uint16) else None
        # The file says which extra samples are alpha. If it does not, the first one is.
        colour, extra = samples[..., :n_colours], samples[..., n_colours:]
        is_alpha = np.array([*page.extrasamples[2 * three_bands :], 1, 0])[: extra.shape[2]] > 0
        alpha = extra[..., is_alpha][..., :1]
        if tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:  # stored as colour times alpha
            colour = colour / np.where(alpha > 0, alpha / (white or 1), 1)
            colour = (colour.round().clip(0, white) if white else colour).astype(samples.dtype)
        if space == "MINISWHITE":
            colour = (white or _levels(colour)[1]) - colour
        elif space == "SEPARATED":
            colour = _cmyk_to_rgb(colour, metadata.pop("icc_profile", None))
        elif space == "PALETTE" and page.colormap is not None:
            table = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
            colour, white = _merge_equal_colours(table.astype(np.uint8)[colour[..., 0]]), 255
        samples = np.concatenate([colour, alpha], axis=-1, dtype=colour.dtype)
        return _picture(samples, white, metadata, extra[..., ~is_alpha])


def _merge_equal_colours(samples: np.ndarray) -> np.ndarray:
    """A palette of grays holds a gray picture."""
    return samples[..., 2:] if (samples[..., :2] == samples[..., 2:3]).all() else samples


def _cmyk_to_rgb(inks: np.ndarray, profile: object) -> np.ndarray:
    white = np.iinfo(inks.dtype).max if inks.dtype.kind == "u" else 1
    if isinstance(profile, bytes) and profile[16:20] == b"CMYK":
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


def _upright(samples: np.ndarray, orientation: object) -> np.ndarray:
    samples = samples.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else samples
    samples = samples[:, ::-1] if orientation in (2, 3, 6, 7) else samples
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples


def _picture(
    samples: np.ndarray, white: int | None, metadata: Metadata, bands: np.ndarray | None = None
) -> Picture:
    """From stored samples, (H, W) or (H, W, 1 to 4)."""
    turn = metadata.pop(ORIENTATION, 1)
    samples = _upright(np.atleast_3d(samples), turn)
    bands = _upright(bands, turn) if bands is not None and bands.size else None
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
    picture = Picture(pixels, dtype, (low, high), measured, alpha, bands, None, turn, metadata)
    if (value := no_data_value(metadata)) is None:
        return picture
    if np.isnan(value):
        return replace(picture, no_data=np.isnan(colour))
    return replace(picture.ignoring(colour == value), no_data=colour == value)
