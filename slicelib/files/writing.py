"""Write image files with the depth, alpha and metadata that their source had."""

import io
import os
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import ArrayLike
from PIL import Image, PngImagePlugin

from slicelib.files.atomic import replacing
from slicelib.files.metadata import NO_DATA, Options, save_options
from slicelib.files.reading import Picture, read_picture, to_gray

SUFFIXES = ".png .jpg .jpeg .tif .tiff .bmp .webp .gif .pgm .ppm .pnm"
_LONGEST_SIDE = {"WEBP": 16_383, "JPEG": 65_500, "GIF": 65_535}
_PILLOW_OPTIONS: dict[str, Options] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True, "method": 0, "quality": 25},  # the last two: effort
}


def write_image(
    path: str | os.PathLike[str], image: ArrayLike, like: str | os.PathLike[str] | None = None
) -> None:
    """Write an image, whole or not at all, in the format that the suffix of `path` names.

    Parameters
    ----------
    path : str or path
        Ends in .png, .jpg, .tif, .bmp, .webp, .gif, .pgm or .ppm.
    image : array, (H, W) or (H, W, 3)
        Floats, where 0 is black and 1 white, or uint8, uint16 or bool.
    like : str or path, optional
        An image file of the same size, whose bit depth, alpha and metadata are kept. What the
        format cannot hold is named in a warning. Without it: 16 bits for uint16, else 8.
    """
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "fb" and pixels.dtype not in (np.uint8, np.uint16):
        raise TypeError(f"image must be float, uint8, uint16 or bool, got {pixels.dtype}")
    if pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,)) or not pixels.size:
        raise ValueError(f"image must have shape (H, W) or (H, W, 3), got {pixels.shape}")
    depth = pixels.dtype if pixels.dtype.kind == "u" else np.dtype(np.uint8)
    pixels = pixels / np.iinfo(depth).max if pixels.dtype.kind == "u" else pixels
    source = read_picture(like) if like is not None else Picture(np.zeros(pixels.shape, depth))
    if (size := source.stored.shape[:2]) != pixels.shape[:2]:
        raise ValueError(f"like must have the image's size {pixels.shape[:2]}, got {size}")
    if source.stored.ndim != pixels.ndim:
        if source.metadata.pop("icc_profile", None):  # invalid in PNG, and ignored elsewhere
            warnings.warn("like's profile is for other channels, and is left out", stacklevel=2)
    elif (gaps := np.ma.getmask(source.stored)).any():  # unless the caller has filled them in
        unchanged = np.isclose(pixels, np.asarray(source.pixels), atol=1e-6, equal_nan=True)
        pixels = np.ma.array(pixels, mask=gaps & unchanged)
    write_picture(path, pixels, source)


def output_format(path: str | os.PathLike[str], shape: tuple[int, ...] = (1, 1)) -> str:
    """The format that a name asks for, if it can hold an image of this shape."""
    name, suffix = os.fspath(path), Path(path).suffix.lower()
    if suffix not in SUFFIXES.split():
        raise ValueError(f"cannot write path {name!r}: its suffix must be {SUFFIXES}")
    kind = Image.registered_extensions()[suffix]
    if (side := max(shape[:2])) > (most := _LONGEST_SIDE.get(kind, np.inf)):
        raise ValueError(f"cannot write {name!r}: {kind} allows {most} pixels a side, got {side}")
    return kind


def write_picture(path: str | os.PathLike[str], pixels: np.ndarray, like: Picture) -> None:
    """Write pixels as `like` was stored, the masked ones as no data. Warn of what is lost."""
    kind, alpha, dtype = output_format(path, pixels.shape), like.alpha, like.stored.dtype
    (options, dropped), lost = save_options(like.metadata, kind), []
    if kind != "TIFF" and dtype != np.uint8:
        dtype = np.dtype(np.uint16 if kind in ("PNG", "PPM") else np.uint8)
        lost += [f"{like.stored.dtype} samples"] * (dtype != like.stored.dtype)
    if alpha is not None and kind in ("JPEG", "PPM"):
        lost, alpha = lost + ["alpha"] * bool((alpha < 1).any()), None
    unfit = kind == "WEBP" and pixels.ndim == 2 and options.pop("icc_profile", None)  # always RGB
    lost += dropped + ["the gray colour profile"] * bool(unfit)
    gaps = np.ma.getmask(pixels)
    pixels = np.where(gaps & np.isnan(np.asarray(pixels)), 0, pixels) if gaps.any() else pixels
    if pixels.ndim == 3 and Path(path).suffix.lower() == ".pgm":
        lost, pixels = [*lost, "colour"], to_gray(pixels.astype(float))

    full_range = dtype in (np.uint8, np.uint16)
    samples = _samples(pixels, dtype, (0, np.iinfo(dtype).max) if full_range else like.levels)
    if not full_range and pixels.shape == like.stored.shape:  # undo the rounding of the scaling
        np.copyto(samples, like.stored, where=np.equal(pixels, np.asarray(like.pixels)))
    if kind == "TIFF" and isinstance(declared := like.metadata.get(NO_DATA), str):
        value = np.array(float(declared.replace(",", ".")))
        if dtype.kind != "f":  # what is data must not turn into no data
            samples[samples == value] = value - 1 if value > 0 else value + 1
        samples[gaps] = value
    if alpha is not None:
        opaque = 1 if dtype.kind == "f" else np.iinfo(dtype).max
        samples = np.dstack([samples, _samples(alpha, dtype, (0, opaque))])
    with replacing(path) as temporary:
        if kind == "GIF":
            lost += _save_gif(temporary, samples, options)
        elif kind == "TIFF":
            _save_tiff(temporary, samples, options)
        else:
            _save(temporary, samples, kind, options)
    if lost:
        warnings.warn(f"{os.fspath(path)!r} cannot hold {' or '.join(lost)}", stacklevel=3)


def _samples(pixels: np.ndarray, dtype: np.dtype, levels: tuple[float, float]) -> np.ndarray:
    values = np.array(pixels, np.result_type(pixels, dtype, np.float32))
    values *= levels[1] - levels[0]
    values += levels[0]
    if dtype.kind != "f":
        if not np.isfinite(values).all():
            raise ValueError(f"image must be finite to be stored as {dtype}, got NaN or infinity")
        values.round(out=values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max, out=values)
    return values.astype(dtype, order="C")


def _save(path: Path, samples: np.ndarray, kind: str, options: Options) -> None:
    height, width, channels = np.atleast_3d(samples).shape
    if kind == "PNG":  # Pillow cannot write 16-bit colour, and imagecodecs no metadata
        data, chunks = bytes(imagecodecs.png_encode(samples, level=3)), io.BytesIO()
        for name, body, _ in PngImagePlugin.getchunks(Image.new("L", (1, 1)), **options):
            if name not in (b"IHDR", b"IDAT", b"IEND"):
                PngImagePlugin.putchunk(chunks, name, body)
        path.write_bytes(data[:33] + chunks.getvalue() + data[33:])  # after signature and header
    elif kind == "PPM":
        header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{np.iinfo(samples.dtype).max}\n"
        path.write_bytes(header.encode() + samples.astype(f">u{samples.itemsize}").tobytes())
    elif kind == "BMP" and channels in (2, 4):  # Pillow's header would not declare the alpha
        path.write_bytes(imagecodecs.bmp_encode(np.array(Image.fromarray(samples).convert("RGBA"))))
    else:
        Image.fromarray(samples).save(path, kind, **options, **_PILLOW_OPTIONS.get(kind, {}))


def _save_tiff(path: Path, samples: np.ndarray, options: Options) -> None:
    """tifffile writes any samples. It copies the tags from a one-pixel file that Pillow writes."""
    channels = np.atleast_3d(samples).shape[2]
    extra = ["unassalpha"] * (channels in (2, 4))
    if isinstance(bands := options.get("bands"), np.ndarray):
        samples, extra = np.dstack([samples, bands]), extra + ["unspecified"] * bands.shape[2]
    Image.new("L", (1, 1)).save(tagged := io.BytesIO(), "TIFF", **options)
    page = tifffile.TiffFile(tagged, offset=0).pages.first
    own = {*tifffile.TIFF.TAG_FILTERED, 282, 283, 296}  # the layout and the resolution
    tifffile.imwrite(
        path,
        samples,
        photometric="rgb" if channels > 2 else "minisblack",
        extrasamples=extra or None,
        compression="zlib",
        resolution=page.resolution,
        resolutionunit=page.resolutionunit if 282 in page.tags else "none",
        extratags=[tag.astuple() for tag in page.tags if tag.code not in own],
        metadata=None,
    )


def _save_gif(path: Path, samples: np.ndarray, options: Options) -> list[str]:
    """Return what the file lacks. Given alpha, Pillow would merge even a few colours."""
    rgba = np.array(Image.fromarray(samples).convert("RGBA"))
    rgb, alpha = rgba[..., :3], rgba[..., 3]
    clear = alpha < 128
    rgb[clear] = rgb.reshape(-1, 3)[clear.argmin()]  # hidden colours need no place in the palette
    image = Image.fromarray(rgb).quantize(255 if clear.any() else 256)
    lost = ["more than 256 colours"] * (not np.array_equal(np.asarray(image.convert("RGB")), rgb))
    lost += ["partial transparency"] * (not np.isin(alpha, (0, 255)).all())
    if clear.any():
        image.putpalette(bytes(image.getpalette() or ()).ljust(768, b"\0"))
        image.paste(255, mask=Image.fromarray(clear))
        image.info["transparency"] = 255
    image.save(path, "GIF", comment=options.get("comment"))
    return lost
