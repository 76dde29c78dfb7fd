"""The commands' arguments and help."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from slicelib import __version__
from slicelib.cli import learn, pictures
from slicelib.cli.messages import complain


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain("error", f"{message} (see {self.prog} --help)")
        self.exit(2)


def _number(kind: type, allowed: str, valid: Callable[[float], bool]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if math.isfinite(value := kind(text)) and valid(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be {allowed}, got {text!r}")

    return convert


def make_parser() -> argparse.ArgumentParser:
    count = _number(int, "a whole number of at least 1", lambda value: value >= 1)
    natural = _number(int, "a whole number from 0 to 2**32 - 1", lambda value: 0 <= value < 2**32)
    positive = _number(float, "a number above 0", lambda value: value > 0)
    gain = _number(float, "a number of at least 0", lambda value: value >= 0)

    about = "Convolutional dictionary learning on image files."
    as_typed = argparse.RawDescriptionHelpFormatter
    parser = _Parser("slicelib", description=about, epilog="examples:", formatter_class=as_typed)
    parser.add_argument("--version", action="version", version=f"slicelib {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[..., None], about: str, *examples: str) -> Callable[..., object]:
        name = run.__name__
        sub = subparsers.add_parser(name, help=about, description=about, formatter_class=as_typed)
        lines = "".join(f"\n  slicelib {name} {example}" for example in examples)
        sub.epilog, parser.epilog = f"examples:{lines}", f"{parser.epilog}{lines}"
        sub.set_defaults(run=run)
        sub.register("type", None, Path)
        return sub.add_argument

    example = "photos/ -o dictionary.npz"
    add = command(learn.learn, "learn a dictionary from images", example, f"{example} --resume")
    add("images", metavar="IMAGES", nargs="+", help="files, or folders with their subfolders")
    add("-o", "--output", required=True, help="the model, a .npz file")
    add("--picture", help="a picture of the atoms (default: OUTPUT's stem and .atoms.png)")
    add("--n-atoms", type=count, metavar="M", help="number of atoms (default: 100)")
    add("--atom-size", type=count, metavar="K", help="side of an atom in pixels (default: 11)")
    add("--lam", type=positive, help="weight of sparsity, after normalization (default: 1)")
    add("--solver", type=str, choices=["working_set", "slice"], help="default: working_set")
    add("--colour", "--color", action="store_true", help="learn RGB atoms instead of gray ones")
    add("--max-iter", type=count, metavar="N", help="most iterations on one batch (default: 300)")
    add("--stream", action="store_true", help="stream even a megapixel or less")
    add("--passes", type=count, metavar="N", help="stream the images N times (default: 1)")
    add("--seed", type=natural, help="of the initial atoms and the images' order (default: 0)")
    add("--resume", action="store_true", help="continue from OUTPUT, with its settings")

    image, output = "a file or a folder", "a file, or a folder if IMAGE is one"
    examples = "old.jpg --mask scratches.png -o new.png", "scans/ --mask masks/ -o restored/"
    add = command(pictures.inpaint, "fill in the missing pixels of an image", *examples)
    add("image", metavar="IMAGE", help=image)
    add("--mask", required=True, help="white, paint or transparent is missing; or a folder")
    add("--invert-mask", action="store_true", help="black or opaque is missing")
    add("--grow", type=natural, default=0, metavar="N", help="widen the mask by N pixels")
    add("-o", "--output", required=True, help=output)
    add("--atoms", help="a model from slicelib learn (default: the dictionary in the package)")
    adapt = "also learn atoms from the image itself (default: auto, if that helps)"
    add("--adapt", type=str, choices=["auto", "yes", "no"], default="auto", help=adapt)

    methods, method = ["pooled", "slice"], "pooled (default) is our fast one, slice the paper's"
    example = "photo.png --cartoon cartoon.png --texture texture.png"
    add = command(pictures.separate, "split an image into cartoon and texture", example)
    add("image", metavar="IMAGE", help=image)
    add("--cartoon", required=True, help=output)
    add("--texture", required=True, help=f"{output}; mid-gray is zero")
    add("--method", type=str, choices=methods, default="pooled", help=method)

    examples = "photo.jpg -o sharper.jpg --gain 2.5", "photos/ -o sharper/"
    add = command(pictures.enhance, "strengthen or soften an image's texture", *examples)
    add("image", metavar="IMAGE", help=image)
    add("-o", "--output", required=True, help=output)
    add("--gain", type=gain, default=2.0, help="1 changes nothing (default: 2, twice the texture)")
    add("--method", type=str, choices=methods, default="pooled", help=method)
    return parser
