"""The commands that turn images into images."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from tqdm import tqdm

import slicelib as sl
from slicelib.cli.messages import complain, on_terminal, say
from slicelib.cli.paths import check_outputs, image_files
from slicelib.files.masks import close_holes, read_mask
from slicelib.files.reading import Picture, read_picture
from slicelib.files.writing import SUFFIXES, output_format, write_picture

_Result = tuple[list[np.ndarray], Picture, str]  # each output, how to store it, what was done
_Work = Callable[[Path, Picture, int | None, bool], _Result]


def inpaint(args: Namespace) -> None:
    atoms = sl.load(args.atoms).atoms_ if args.atoms else None
    adapt = {"yes": True, "no": False}.get(args.adapt, args.adapt)
    masks = image_files(args.mask)

    def fill(path: Path, picture: Picture, axis: int | None, verbose: bool) -> _Result:
        name = path.relative_to(args.image if args.image.is_dir() else path.parent)
        stem = (args.mask / name).with_suffix("")
        found = [m for m in masks if m.with_suffix("") == stem or not args.mask.is_dir()]
        if len(found) != 1:
            raise ValueError(f"--mask must hold one file named like {path}, got {len(found)}")
        mask = read_mask(found[0], picture, args.invert_mask)
        if args.grow and mask.any():
            mask = ndimage.distance_transform_edt(~mask) <= args.grow
        stored = picture.stored.copy()
        stored[mask] = 0  # or a value such as -3.4e38 there would set the scale
        alpha = None if picture.alpha is None else close_holes(picture.alpha, mask)
        picture = replace(picture, stored=stored, alpha=alpha)
        pixels = sl.inpaint(picture.pixels, mask, atoms, adapt, axis, verbose)
        done = f"filled {mask.sum():,} of {mask.size:,} pixels ({mask.mean():.1%})"
        return [pixels], picture, done

    _for_each(args, [args.output], fill, *masks, *[args.atoms] * bool(args.atoms))


def separate(args: Namespace) -> None:
    def split(path: Path, picture: Picture, axis: int | None, verbose: bool) -> _Result:
        parts = sl.separate(picture.pixels, method=args.method, channel_axis=axis, verbose=verbose)
        done = f"the texture's deviation is {np.nanstd(parts.texture):.1%} of the range"
        return [parts.cartoon, parts.texture + 0.5], picture, done

    _for_each(args, [args.cartoon, args.texture], split)


def enhance(args: Namespace) -> None:
    def scale(path: Path, picture: Picture, axis: int | None, verbose: bool) -> _Result:
        pixels = sl.enhance(picture.pixels, args.gain, axis, verbose, method=args.method)
        return [pixels], picture, f"scaled the texture by {args.gain:g}"

    _for_each(args, [args.output], scale)


def _for_each(args: Namespace, outputs: list[Path], work: _Work, *other_inputs: Path) -> None:
    """Do the work on one file, or on a folder's images, where one failure spares the others."""
    source, folder = args.image, args.image.is_dir()
    jobs = dict.fromkeys(image_files(source), outputs)
    if folder:
        for output in outputs:
            if output.resolve().is_relative_to(source.resolve()):
                raise ValueError(f"the output must be outside the folder {source}, got {output}")
            if output.is_file() or output.suffix.lower() in SUFFIXES.split():
                raise ValueError(f"the output must be a folder, as {source} is; got {output}")
        for path in jobs:
            name = path.relative_to(source)
            name = name if name.suffix.lower() in SUFFIXES.split() else Path(f"{name}.png")
            jobs[path] = [output / name for output in outputs]
            for target in jobs[path]:
                target.parent.mkdir(parents=True, exist_ok=True)
    check_outputs([file for files in jobs.values() for file in files], [*jobs, *other_inputs])

    failed, many = 0, len(jobs) > 1  # one bar counts the images, or follows the only one
    bar = tqdm(jobs.items(), args.run.__name__, unit="image", disable=not (many and on_terminal()))
    for path, targets in bar:
        try:
            picture = read_picture(path)
            for target in targets:
                output_format(target, picture.stored.shape)
            axis = -1 if picture.stored.ndim == 3 else None
            results, picture, done = work(path, picture, axis, on_terminal() and not many)
        except (ValueError, OSError) as error:
            if not folder:
                raise
            complain(f"skipped {path}", error)
            failed += 1
            continue
        for target, result in zip(targets, results, strict=True):
            write_picture(target, np.ma.array(result, mask=np.ma.getmask(picture.stored)), picture)
        say(f"{path}: {done}; wrote {' and '.join(map(str, targets))}")
    if failed:
        raise ValueError(f"skipped {failed} of {len(jobs)} images")
