"""Write image files with the depth, alpha and metadata that their source had."""

import io
import os
import warnings
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import ArrayLike
from PIL import Image, PngImagePlugin

from slicelib.files.atomic import replacing
from slicelib.files.metadata import no_data_value, save_options
from slicelib.files.reading import Picture, read_picture, to_gray

SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".gif", ".pgm", ".ppm", ".pnm")
_LONGEST_SIDE = {"WEBP": 16_383, "JPEG": 65_500, "GIF": 65_535}
_PILLOW_OPTIONS: dict[str, dict[str, object]] = {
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
    source = read_picture(like) if like is not None else Picture(pixels, depth)
    if (size := source.pixels.shape[:2]) != pixels.shape[:2]:
        raise ValueError(f"like must have the image's size {pixels.shape[:2]}, got {size}")
    # A profile for other channels is invalid in PNG, and ignored elsewhere.
    if source.pixels.ndim != pixels.ndim and source.metadata.pop("icc_profile", None):
        warnings.warn("like's colour profile is for other channels, and is left out", stacklevel=2)
    no_data = source.no_data if source.pixels.ndim == pixels.ndim else None
    if no_data is not None:  # but not where the caller has filled it in
        no_data = no_data & np.isclose(pixels, source.pixels, atol=1e-6, equal_nan=True)
    write_picture(path, replace(source, pixels=pixels, no_data=no_data))


def output_format(path: str | os.PathLike[str], shape: tuple[int, ...] = (1, 1)) -> str:
    """The format that a name asks for, if it can hold an image of this shape."""
    name, suffix = os.fspath(path), Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(f"cannot write path {name!r}: its suffix must be {', '.join(SUFFIXES)}")
    kind = Image.registered_extensions()[suffix]
    if max(shape[:2]) > _LONGEST_SIDE.get(kind, np.inf):
        raise ValueError(
            f"cannot write path {name!r}: {kind} allows {_LONGEST_SIDE[kind]} pixels a side, "
            f"got {max(shape[:2])}"
        )
    return kind


def write_picture(path: str | os.PathLike[str], picture: Picture) -> None:
    """Write a picture as it was stored, and warn of what the format cannot hold."""
    kind = output_format(path, picture.pixels.shape)
    pixels, alpha, dtype, lost = picture.pixels, picture.alpha, picture.dtype, []
    if kind != "TIFF" and dtype != np.uint8:
        dtype = np.dtype(np.uint16 if kind in ("PNG", "PPM") else np.uint8)
        lost += [f"{picture.dtype} samples"] * (dtype != picture.dtype)
    if alpha is not None and kind in ("JPEG", "PPM"):
        lost, alpha = lost + ["alpha"] * bool((alpha < 1).any()), None
    lost += ["the extra band"] * (picture.bands is not None and kind != "TIFF")
    options, dropped = save_options(picture.metadata, kind)
    lost += dict.fromkeys(dropped)
    if kind == "WEBP" and pixels.ndim == 2 and options.pop("icc_profile", None):
        lost += ["a gray colour profile"]  # WebP is always RGB
    if picture.no_data is not None:
        pixels = np.where(picture.no_data & np.isnan(pixels), 0, pixels)
    if pixels.ndim == 3 and Path(path).suffix.lower() == ".pgm":
        lost, pixels = [*lost, "colour"], to_gray(pixels.astype(float))

    full_range = dtype in (np.uint8, np.uint16)
    samples = _samples(pixels, dtype, (0, np.iinfo(dtype).max) if full_range else picture.levels)
    if (
        kind == "TIFF"
        and picture.no_data is not None
        and (value := no_data_value(picture.metadata)) is not None
    ):
        if dtype.kind != "f" and (clash := samples == value).any():  # data must stay data
            samples[clash] = value - 1 if value > 0 else value + 1
        samples[picture.no_data] = value if picture.no_data.any() else 0
    if alpha is not None:
        opaque = 1 if dtype.kind == "f" else np.iinfo(dtype).max
        samples = np.dstack([samples, _samples(alpha, dtype, (0, opaque))])
    if kind == "GIF":
        data, changed = _encode_gif(samples, options.get("comment"))
        lost += changed
    elif kind == "TIFF":
        data = _encode_tiff(samples, picture.bands, options)
    else:
        data = _encode(samples, kind, options)
    with replacing(path) as temporary:
        temporary.write_bytes(data)
    if lost:
        warnings.warn(f"{os.fspath(path)!r} cannot hold {' or '.join(lost)}", stacklevel=3)


def _samples(pixels: np.ndarray, dtype: np.dtype, levels: tuple[float, float]) -> np.ndarray:
    values = pixels.astype(np.result_type(pixels, dtype, np.float32))
    values *= levels[1] - levels[0]
    values += levels[0]
    if dtype.kind != "f":
        if not np.isfinite(values).all():
            raise ValueError(f"image must be finite to be stored as {dtype}, got NaN or infinity")
        values.round(out=values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max, out=values)
    return values.astype(dtype, order="C")


def _encode(samples: np.ndarray, kind: str, options: dict[str, object]) -> bytes:
    height, width, channels = np.atleast_3d(samples).shape
    buffer = io.BytesIO()
    if kind == "PNG":  # Pillow cannot write 16-bit colour, and imagecodecs no metadata
        data = bytes(imagecodecs.png_encode(samples, level=3))  # a third of level 6's time
        for name, body, _ in PngImagePlugin.getchunks(Image.new("L", (1, 1)), **options):
            if name not in (b"IHDR", b"IDAT", b"IEND"):
                PngImagePlugin.putchunk(buffer, name, body)
        return data[:33] + buffer.getvalue() + data[33:]  # after the signature and the header
    if kind == "PPM":
        header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{np.iinfo(samples.dtype).max}\n"
        return header.encode() + samples.astype(samples.dtype.newbyteorder(">")).tobytes()
    if kind == "BMP" and channels in (2, 4):  # Pillow's header would not declare the alpha
        return bytes(imagecodecs.bmp_encode(np.array(Image.fromarray(samples).convert("RGBA"))))
    image = Image.fromarray(samples)
    image = image.convert("RGBA") if channels == 2 else image
    image.save(buffer, kind, **options, **_PILLOW_OPTIONS.get(kind, {}))
    return buffer.getvalue()


def _encode_tiff(
    samples: np.ndarray, bands: np.ndarray | None, options: dict[str, object]
) -> bytes:
    """tifffile writes any samples. It copies the tags from a one-pixel file that Pillow writes."""
    channels = np.atleast_3d(samples).shape[2]
    extra = ["unassalpha"] * (channels in (2, 4))
    if bands is not None:
        samples, extra = np.dstack([samples, bands]), extra + ["unspecified"] * bands.shape[2]
    Image.new("L", (1, 1)).save(tagged := io.BytesIO(), "TIFF", **options)
    with tifffile.TiffFile(tagged, offset=0) as tiff:
        page, buffer = tiff.pages.first, io.BytesIO()
        tifffile.imwrite(
            buffer,
            samples,
            photometric="rgb" if channels > 2 else "minisblack",
            extrasamples=extra or None,
            compression="zlib",
            resolution=page.resolution if 282 in page.tags else None,
            resolutionunit=page.resolutionunit if 282 in page.tags else None,
            extratags=[t.astuple() for t in page.tags if t.code not in tifffile.TIFF.TAG_FILTERED],
            metadata=None,
        )
    return buffer.getvalue()


def _encode_gif(samples: np.ndarray, comment: object) -> tuple[bytes, list[str]]:
    """The file, and what it lacks. Given alpha, Pillow would merge even a few colours."""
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
    image.save(buffer := io.BytesIO(), "GIF", comment=comment)
    return buffer.getvalue(), lost
