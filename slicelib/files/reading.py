"""Read image files as people save them.

No single library reads them all without loss: Pillow cuts 16-bit colour to 8 bits and knows few
TIFF layouts. So TIFF goes to tifffile, 16-bit PNG and JPEG XL to imagecodecs, the rest to Pillow.
"""

import io
import os
import re
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageCms, ImageFile

from slicelib.files.metadata import NO_DATA, ORIENTATION, Metadata, read_metadata

MAX_PIXELS = 300_000_000
GRAY_WEIGHTS = (0.2989, 0.5870, 0.1140)
_CONVERT = "convert it to a gray or RGB PNG or TIFF"
_RAW = "it is a camera RAW file; develop it to TIFF or JPEG first"
_RAW_START = rb"(?s)II\*\0.{4}CR|IIR[OS]|MMOR|IIU\0|FUJIFILM|FOVb|\0MRM|.{4}ftypcrx|II.{4}HEAPCCDR"
_TIFF_COLOURS = {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "RGB": 3, "SEPARATED": 4}


@dataclass(frozen=True)
class Picture:
    """An upright image, with all that is needed to write it back as it was stored."""

    stored: np.ndarray  # (H, W) or (H, W, 3), masked where the file declares no data
    white: int | None = None  # the stored value of white, unless the samples are measurements
    alpha: np.ndarray | None = None  # (H, W), 1 is opaque
    orientation: object = 1  # EXIF's number for the turn that made it upright
    metadata: Metadata = field(default_factory=dict)

    @cached_property
    def levels(self) -> tuple[float, float]:
        """The stored values that become 0 and 1: a guess, if the file does not state its white."""
        if self.white:
            return 0, self.white
        finite = np.ma.masked_invalid(self.stored).compressed()
        low, high = finite.min(initial=0).item(), finite.max(initial=1).item()
        if finite.dtype == np.int32 and low == 0 and 255 < high <= 65535:
            return 0, 65535  # how Pillow's mode "I" saves 16 bits
        full_depth = finite.dtype == np.uint32 and high >= 2**24  # a picture, not counts
        return low, 2**32 - 1 if full_depth else high

    @cached_property
    def pixels(self) -> np.ndarray:
        """The samples in [0, 1], with their mask."""
        pixels = np.array(self.stored, np.result_type(self.stored.dtype, np.float32), order="C")
        pixels -= self.levels[0]
        pixels /= self.levels[1] - self.levels[0]
        gaps = np.ma.getmask(self.stored)
        return np.ma.array(pixels.clip(0, 1), mask=gaps) if gaps.any() else pixels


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
        32-bit counts, are scaled into it with a warning. A declared no-data value has no say in
        that scale, and is clipped; NaN stays NaN.

    Raises
    ------
    ValueError
        If the file is damaged, too large, camera RAW, not an image, or has several pages.
    """
    picture = read_picture(path)
    pixels, (low, high) = np.asarray(picture.pixels), picture.levels
    if not picture.white and (low, high) not in ((0, 1), (0, 65535), (0, 2**32 - 1)):
        warnings.warn(f"{os.fspath(path)!r}: scaled [{low:g}, {high:g}] to [0, 1]", stacklevel=2)
    return (to_gray(pixels) if gray else pixels).astype(np.float32, copy=False)


def to_gray(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.ndim == 2 else pixels @ np.array(GRAY_WEIGHTS, pixels.dtype)


def read_picture(path: str | os.PathLike[str]) -> Picture:
    """Read a file with its alpha, depth and metadata."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a path, got {type(path).__name__}")
    with open(path, "rb") as file:  # a missing file or a folder stays an OSError
        header = file.read(32)
    try:
        if re.match(_RAW_START, header):
            raise NotImplementedError(_RAW)
        if imagecodecs.jpegxl_check(header):
            return _read_jpeg_xl(Path(path))
        if header.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
            return _read_tiff(Path(path))
        return _read_with_pillow(Path(path), header)
    except NotImplementedError as error:  # the file may be sound, but is not one that we read
        reason = str(error)
    except MemoryError:
        raise
    except Exception as error:  # each decoder fails on damaged data in its own way
        reason = f"it is truncated or damaged ({error})"
    raise ValueError(f"cannot read path {os.fspath(path)!r}: {reason}")


def _check_header(height: int, width: int, pages: int = 1) -> None:
    if not 0 < height * width <= MAX_PIXELS:
        raise NotImplementedError(f"it has {width}x{height} pixels, not 1 to {MAX_PIXELS:,}")
    if pages > 1:
        raise NotImplementedError(f"it has {pages} pages or frames; only a single image is allowed")


def _read_jpeg_xl(path: Path) -> Picture:
    samples = np.atleast_3d(imagecodecs.jpegxl_decode(path.read_bytes()))
    _check_header(len(samples), samples.shape[1], len(samples) if samples[0, 0].size > 4 else 1)
    if samples.dtype == np.uint16 and samples.max() < 2**14:  # the decoder does not tell the depth
        raise NotImplementedError(f"it seems to be a JPEG XL of 9 to 14 bits; {_CONVERT}")
    return _picture(samples, None, {"any profile or metadata of the JPEG XL": True})


def _read_with_pillow(path: Path, header: bytes) -> Picture:
    Image.init()
    kind = next((k for k, (_, accepts) in Image.OPEN.items() if accepts and accepts(header)), None)
    kind = "HEIC" if re.match(rb"(?s).{4}ftyp(he[iv]|m[is]f1(?!.*avi[fs]))", header) else kind
    if kind not in ("PNG", "JPEG", "BMP", "WEBP", "GIF", "PPM", "AVIF"):
        what = kind or "not a PNG, JPEG, TIFF or other known image, or it is damaged"
        raise NotImplementedError(f"it is {what}; {_CONVERT}")
    # Not by Image.open, whose limit refuses large photographs.
    with open(path, "rb") as file, Image.OPEN[kind][0](file, str(path)) as image:
        pages = getattr(image, "n_frames", 1)
        if hasattr(image, "mpinfo"):  # cameras append previews and gain maps, which are not pages
            kinds = [entry["Attribute"]["MPType"] for entry in image.mpinfo[0xB002]]
            pages = 1 + sum(kind.startswith("Multi-Frame") for kind in kinds[1:])
        _check_header(image.height, image.width, pages)
        metadata, white = read_metadata(file, image), None
        if kind == "AVIF" and imagecodecs.avif_decode(path.read_bytes()).itemsize > 1:
            metadata["the AVIF's depth and HDR"] = True  # Pillow reads 8 bits
        if kind == "PNG" and header[24] == 16:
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
            samples = _merge_equal_colours(samples) if image.mode in ("P", "PA") else samples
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
        raise NotImplementedError("it has several pages; only a single image is allowed")
    return np.frombuffer(data, kind, count).reshape(image.height, image.width, -1), white


def _main_page(tiff: tifffile.TiffFile) -> tifffile.TiffPage:
    """The one page that is neither a thumbnail nor a mask."""
    pages = [page.aspage() for page in tiff.pages]
    below = [child.aspage() for child in pages[0].pages or ()]  # where cameras keep the picture
    if tiff.is_dng or any(p.photometric in (32803, 34892) for p in pages + below):  # sensor data
        raise NotImplementedError(_RAW)
    page, *others = [p for p in pages if not (p.is_reduced or p.is_mask)] or pages
    if page.is_reduced or any(p.imagewidth > page.imagewidth for p in others + below):
        raise NotImplementedError(f"the first of its pages is a preview, as in RAW; {_CONVERT}")
    n_pages = 1 + sum(2 * p.imagewidth > page.imagewidth + 1 for p in others)
    # ImageJ can keep a whole stack behind one page.
    stacked = tiff.series[0].size // page.size if tiff.is_imagej or not others else 1
    _check_header(page.imagelength, page.imagewidth, max(n_pages * page.imagedepth, stacked))
    # tifffile only logs a chain of pages that breaks off, and fills absent strips with zeros.
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    ends = np.add(page.dataoffsets, page.databytecounts)
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)) or ends.max() > tiff.filehandle.size:
        raise EOFError("the file ends before its data")
    return page


def _read_tiff(path: Path) -> Picture:
    with open(path, "rb") as file, tifffile.TiffFile(file) as tiff:
        page = _main_page(tiff)
        metadata = read_metadata(file, page)
        space, channels = tifffile.PHOTOMETRIC(page.photometric).name, page.samplesperpixel
        planar_jpeg = page.compression == tifffile.COMPRESSION.JPEG and page.axes[0] == "S"
        if planar_jpeg or (space == "YCBCR" and page.bitspersample == 8):  # only libtiff knows all
            rgba = imagecodecs.tiff_decode(path.read_bytes(), page.index, asrgb=True)
            flip = (page.tags.valueof(ORIENTATION, 1) - 1) % 4 + 1  # libtiff does half of the turn
            return _picture(_upright(rgba, flip)[..., :channels], None, metadata)
        lab = space == "CIELAB" and (channels, page.bitspersample) == (3, 8)
        three_bands = space == "MINISBLACK" and page.extrasamples[:2] == (0, 0)  # GDAL's RGB
        n_colours = 3 if three_bands or lab else _TIFF_COLOURS.get(space, 0)
        if not n_colours or channels > n_colours + 2 or page.sampleformat > 4:
            raise NotImplementedError(f"it has {channels} {page.dtype} {space} bands; {_CONVERT}")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise NotImplementedError(f"it is a TIFF with {page.compression!r}; {_CONVERT}")
        planes = page.asarray(squeeze=False)[:, 0]  # (separate samples, H, W, interleaved samples)
        samples = np.moveaxis(planes, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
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
            colour = Picture(colour, white).levels[1] - colour
        elif space == "SEPARATED":
            colour = _cmyk_to_rgb(colour, metadata.pop("icc_profile", None))
        elif space == "PALETTE" and page.colormap is not None:
            table = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
            colour, white = _merge_equal_colours(table.astype(np.uint8)[colour[..., 0]]), 255
        elif lab:
            image = Image.frombytes("LAB", colour.shape[1::-1], colour.tobytes())
            colour, metadata["icc_profile"] = np.asarray(image.convert("RGB")), None
        merged = np.concatenate([colour, alpha], axis=-1, dtype=colour.dtype)
        if isinstance(no_data := metadata.get(NO_DATA), str):
            raw, gaps = samples[..., : min(n_colours, 3)], np.zeros(merged.shape, bool)
            gaps[..., : colour.shape[2]] = (raw == float(no_data.replace(",", "."))) | np.isnan(raw)
            merged = np.ma.array(merged, mask=gaps)
        if not is_alpha.all():  # such as infrared
            metadata["bands"] = _upright(extra[..., ~is_alpha], metadata.get(ORIENTATION))
        return _picture(merged, white, metadata)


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


def _upright(samples: np.ndarray, orientation: object) -> np.ndarray:
    samples = samples.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else samples
    samples = samples[:, ::-1] if orientation in (2, 3, 6, 7) else samples
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples


def _picture(samples: np.ndarray, white: int | None, metadata: Metadata) -> Picture:
    """From stored samples, (H, W) or (H, W, 1 to 4)."""
    turn = metadata.pop(ORIENTATION, 1)
    samples = _upright(np.atleast_3d(samples), turn)
    samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    white = white or {"uint8": 255, "uint16": 65535}.get(samples.dtype.name)
    colour = samples[..., :3] if samples.shape[2] >= 3 else samples[..., 0]
    alpha = Picture(samples[..., -1], white).pixels if samples.shape[2] in (2, 4) else None
    return Picture(colour, white, alpha, turn, metadata)
