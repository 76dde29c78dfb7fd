"""``slicelib learn``: a batch fit of a few images, or a stream of many that can be resumed."""

import hashlib
import itertools
import json
import os
import time
import warnings
import zipfile
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

import slicelib as sl
from slicelib.cli.messages import complain, on_terminal, say
from slicelib.cli.paths import ATOMS_SUFFIX, check_outputs, image_files
from slicelib.estimator import ConvDictionaryLearning
from slicelib.files.atomic import replacing
from slicelib.files.reading import read_image
from slicelib.files.writing import output_format, write_image
from slicelib.plot import mosaic

BATCH_PIXELS = 2**20  # more than this is streamed
TILE_SIDE = 320  # a step of the stream sees about one such square, however large the images are
CHECKPOINT_SECONDS = 30.0
_Images = Iterator[tuple[str, np.ndarray]]
# For each file of each pass that the stream has begun, the number of its tiles still to learn.
_Tiles = dict[str, int]


def learn(args: Namespace) -> None:
    files = sorted({file for path in args.images for file in image_files(path)})
    if args.output.suffix.lower() != ".npz":
        raise ValueError(f"--output must be a file that ends in .npz, got {args.output}")
    picture = args.picture or args.output.with_suffix(ATOMS_SUFFIX)
    output_format(picture)
    check_outputs([args.output, picture], files)
    model, left, passes = _start(args)
    args.passes = args.passes or passes
    skipped: set[Path] = set()
    before = getattr(model, "atoms_", None)

    try:
        images = _read(files, model, 0, left, skipped)
        first, pixels = [], 0
        while pixels <= BATCH_PIXELS and (image := next(images, None)):
            first.append(image)
            pixels += image[1].shape[0] * image[1].shape[1]
        if args.stream or args.passes > 1 or left or pixels > BATCH_PIXELS:
            later = (_read(files, model, number, left, skipped) for number in range(1, args.passes))
            _stream(model, itertools.chain(first, images, *later), left, args, len(files))
            done = f"streamed, {args.passes} pass{'es' * (args.passes > 1)}"
        elif first:
            done = _fit(model, [x for _, x in first])
        if len(skipped) == len(files):
            raise ValueError(f"IMAGES must hold a readable image, got {len(files)} unreadable")
    finally:  # after Ctrl-C or a failure too, if anything was learned
        if getattr(model, "atoms_", None) is not before:
            _save(model, left, args)
            write_image(picture, mosaic(model.atoms_).repeat(4, axis=0).repeat(4, axis=1))
            say(f"wrote {args.output}, from which --resume goes on, and {picture}")
    if model.atoms_ is before:
        return say(f"nothing new for {args.output}; skipped {len(skipped)} unreadable")
    size, used = "x".join(map(str, model.atoms_.shape[1:])), len(files) - len(skipped)
    say(
        f"learned {len(model.atoms_)} atoms of {size} from {used} image{'s' * (used > 1)} with "
        f"the {model.solver} solver ({done}); skipped {len(skipped)} unreadable"
    )


def _fit(model: ConvDictionaryLearning, images: list[np.ndarray]) -> str:
    """Fit, and say how it ended, in the command's terms and not in Python's."""
    advice = ""
    try:
        with warnings.catch_warnings(action="error", category=ConvergenceWarning):
            model.set_params(verbose=on_terminal()).fit(images)
    except ConvergenceWarning:  # which comes after the model has taken its result
        advice = ", not yet converged: raise --max-iter"
    return f"objective {model.history_['objective'][-1]:.6g} at iteration {model.n_iter_}{advice}"


def _start(args: Namespace) -> tuple[ConvDictionaryLearning, _Tiles, int]:
    """A new model, or the one to resume with its place in the stream; and the number of passes."""
    options = {
        "n_atoms": args.n_atoms,
        "atom_shape": args.atom_size and (args.atom_size,) * 2,
        "channel_axis": -1 if args.colour else None,
        "solver": args.solver,
        "lam": args.lam,
        "random_state": args.seed,
        "max_iter": args.max_iter,
    }
    given = {name: value for name, value in options.items() if value is not None}
    if not args.resume:
        model = ConvDictionaryLearning(solver="working_set", random_state=0)
        return model.set_params(**given), {}, 1
    model = sl.load(args.output)
    for name, saved in model.get_params().items():
        if name in given and name != "max_iter" and not np.array_equal(given[name], saved):
            raise ValueError(f"--resume keeps the saved {name}={saved}, got {given[name]}")
    with np.load(args.output) as saved:
        stream = json.loads(saved["stream"].item()) if "stream" in saved else {}
    model.set_params(**given, warm_start=True)
    return model, stream.get("left", {}), stream.get("passes", 1)


def _save(model: ConvDictionaryLearning, left: _Tiles, args: Namespace) -> None:
    # One file and one rename, so that the model and its place in the stream always agree.
    with replacing(args.output) as temporary:
        model.save(temporary, codes=False)
        with zipfile.ZipFile(temporary, "a") as archive, archive.open("stream.npy", "w") as member:
            np.save(member, np.bytes_(json.dumps({"left": left, "passes": args.passes})))


def _read(
    files: list[Path], model: ConvDictionaryLearning, number: int, left: _Tiles, bad: set[Path]
) -> _Images:
    """One pass over the unfinished images, normalized, and shuffled because a stream forgets."""
    colour = model.channel_axis is not None
    seed = model.random_state if isinstance(model.random_state, int) else 0
    order = np.random.default_rng([number, seed]).permutation(len(files))
    for path in (files[index] for index in order if files[index] not in bad):
        try:
            # By name and content, so that the folder may move or grow between runs.
            digest = hashlib.sha256(os.fsencode(path.name))
            with path.open("rb") as file:
                key = f"{number}:{hashlib.file_digest(file, digest.copy).hexdigest()[:16]}"
            if left.get(key) == 0:
                continue
            image = read_image(path, gray=not colour)
            image = np.dstack([image] * 3) if colour and image.ndim == 2 else image
            image = sl.normalize_contrast(image, channel_axis=model.channel_axis)
        except (ValueError, OSError) as error:
            if len(files) == 1:
                raise
            complain(f"skipped {path}", error)
            bad.add(path)
        else:
            yield key, image


def _stream(
    model: ConvDictionaryLearning,
    images: Iterable[tuple[str, np.ndarray]],
    left: _Tiles,
    args: Namespace,
    n_files: int,
) -> None:
    """Feed tiles to `partial_fit`, and note in `left` each one that has been learned."""
    batch: list[np.ndarray] = []
    pending: _Tiles = {}
    saved = -np.inf

    def step() -> None:
        nonlocal saved
        model.partial_fit(batch)
        left.update(pending)
        batch.clear()
        pending.clear()
        if time.monotonic() - saved >= CHECKPOINT_SECONDS:
            _save(model, left, args)
            saved = time.monotonic()

    finished = sum(count == 0 for count in left.values())
    total = n_files * args.passes
    for key, image in tqdm(images, "learn", total, initial=finished, unit="image", disable=None):
        rows, columns = (-(-side // TILE_SIDE) for side in image.shape[:2])
        bands = np.array_split(image, rows)
        tiles = [tile for band in bands for tile in np.array_split(band, columns, axis=1)]
        order = np.random.default_rng(0).permutation(len(tiles))
        for count in reversed(range(left.get(key, len(tiles)))):
            batch.append(tiles[order[count]].copy())  # a view would keep its whole image alive
            pending[key] = count
            if sum(tile.shape[0] * tile.shape[1] for tile in batch) >= TILE_SIDE**2 // 2:
                step()
    if batch:
        step()
