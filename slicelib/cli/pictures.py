"""The commands that turn images into images."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import slicelib as sl
from slicelib.cli.messages import complain, on_terminal, say
from slicelib.cli.paths import check_outputs, image_files
from slicelib.files.masks import close_holes, read_mask
from slicelib.files.reading import Picture, read_picture
from slicelib.files.writing import SUFFIXES, output_format, write_picture

_Result = tuple[list[Picture], str]  # a picture for each output, and what was done


def inpaint(args: Namespace) -> None:
    atoms = sl.load(args.atoms).atoms_ if args.atoms else None
    adapt = {"yes": True, "no": False}.get(args.adapt, args.adapt)
    masks = image_files(args.mask)

    def fill(path: Path, picture: Picture) -> _Result:
        found = masks
        if args.mask.is_dir():
            name = path.relative_to(args.image if args.image.is_dir() else path.parent)
            found = [m for m in masks if m.with_suffix("") == (args.mask / name).with_suffix("")]
        if len(found) != 1:
            raise ValueError(f"--mask must hold one file named like {path}, got {len(found)}")
        mask = read_mask(found[0], picture, args.invert_mask)
        if args.grow and mask.any():
            mask = ndimage.distance_transform_edt(~mask) <= args.grow
        picture = picture.ignoring(mask)
        image, axis = _image(picture)
        pixels = sl.inpaint(image, mask, atoms, adapt, axis, on_terminal())
        alpha = None if picture.alpha is None else close_holes(picture.alpha, mask)
        if picture.no_data is not None:
            picture.no_data[mask] = False
        done = f"filled {mask.sum():,} of {mask.size:,} pixels ({mask.mean():.1%})"
        return [replace(picture, pixels=pixels, alpha=alpha)], done

    _for_each(args.image, [args.output], fill, masks + [args.atoms] * bool(args.atoms))


def separate(args: Namespace) -> None:
    def split(path: Path, picture: Picture) -> _Result:
        image, axis = _image(picture)
        parts = sl.separate(image, method=args.method, channel_axis=axis, verbose=on_terminal())
        pictures = [replace(picture, pixels=part) for part in (parts.cartoon, parts.texture + 0.5)]
        return pictures, f"the texture's deviation is {parts.texture.std():.1%} of the range"

    _for_each(args.image, [args.cartoon, args.texture], split)


def enhance(args: Namespace) -> None:
    def scale(path: Path, picture: Picture) -> _Result:
        image, axis = _image(picture)
        pixels = sl.enhance(image, args.gain, axis, on_terminal(), method=args.method)
        return [replace(picture, pixels=pixels)], f"scaled the texture by {args.gain:g}"

    _for_each(args.image, [args.output], scale)


def _image(picture: Picture) -> tuple[np.ndarray, int | None]:
    """The pixels, masked where they hold no data, and their channel axis."""
    pixels, gaps = picture.pixels, picture.no_data
    return pixels if gaps is None else np.ma.array(
        pixels, mask=gaps
    ), -1 if pixels.ndim == 3 else None


def _for_each(
    source: Path,
    outputs: list[Path],
    work: Callable[[Path, Picture], _Result],
    other_inputs: Sequence[Path] = (),
) -> None:
    """Do the work on one file, or on a folder's images, where one failure spares the others."""
    folder = source.is_dir()
    jobs = dict.fromkeys(image_files(source), outputs)
    if folder:
        for output in outputs:
            if output.resolve().is_relative_to(source.resolve()):
                raise ValueError(f"the output must be outside the folder {source}, got {output}")
            if output.is_file() or output.suffix.lower() in SUFFIXES:
                raise ValueError(f"the output must be a folder, as {source} is; got {output}")
            output.mkdir(exist_ok=True)
        for path in jobs:
            name = path.relative_to(source)
            name = name if name.suffix.lower() in SUFFIXES else Path(f"{name}.png")
            jobs[path] = [output / name for output in outputs]
            for target in jobs[path]:
                target.parent.mkdir(parents=True, exist_ok=True)
    check_outputs(
        [target for targets in jobs.values() for target in targets], [*jobs, *other_inputs]
    )

    failed = 0
    for path, targets in jobs.items():
        try:
            picture = read_picture(path)
            for target in targets:
                output_format(target, picture.pixels.shape)
            results, done = work(path, picture)
        except (ValueError, OSError) as error:
            if not folder:
                raise
            complain(f"skipped {path}", error)
            failed += 1
            continue
        for target, result in zip(targets, results, strict=True):
            write_picture(target, result)
        say(f"{path}: {done}; wrote {' and '.join(map(str, targets))}")
    if failed:
        raise ValueError(f"skipped {failed} of {len(jobs)} images")
