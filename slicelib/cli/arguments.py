"""The commands' arguments and help."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from slicelib import __version__
from slicelib.cli import learn, pictures
from slicelib.cli.messages import complain

_EXAMPLES = {
    "learn": ["photos/ -o dictionary.npz", "photos/ -o dictionary.npz --resume"],
    "inpaint": ["old.jpg --mask scratches.png -o new.png", "scans/ --mask masks/ -o restored/"],
    "separate": ["photo.png --cartoon cartoon.png --texture texture.png"],
    "enhance": ["photo.jpg -o sharper.jpg --gain 2.5", "photos/ -o sharper/"],
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, examples: list[str], **_: object) -> None:
        lines = [f"  slicelib {name} {line}" for name in examples for line in _EXAMPLES[name]]
        epilog, as_typed = "\n".join(["examples:", *lines]), argparse.RawDescriptionHelpFormatter
        super().__init__(prog, description=description, epilog=epilog, formatter_class=as_typed)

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
    parser = _Parser("slicelib", about, list(_EXAMPLES))
    parser.add_argument("--version", action="version", version=f"slicelib {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[argparse.Namespace], None], about: str) -> Callable[..., object]:
        sub = subparsers.add_parser(
            name := run.__name__, help=about, description=about, examples=[name]
        )
        sub.set_defaults(run=run)
        sub.register("type", None, Path)
        return sub.add_argument

    add = command(learn.learn, "learn a dictionary from images")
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
    add = command(pictures.inpaint, "fill in the missing pixels of an image")
    add("image", metavar="IMAGE", help=image)
    add("--mask", required=True, help="white, paint or transparent is missing; or a folder")
    add("--invert-mask", action="store_true", help="black or opaque is missing")
    add("--grow", type=natural, default=0, metavar="N", help="widen the mask by N pixels")
    add("-o", "--output", required=True, help=output)
    add("--atoms", help="a model from slicelib learn (default: the dictionary in the package)")
    adapt = "also learn atoms from the image itself (default: auto, if that helps)"
    add("--adapt", type=str, choices=["auto", "yes", "no"], default="auto", help=adapt)

    methods, method = ["pooled", "slice"], "slice is the paper's, and slower (default: pooled)"
    add = command(pictures.separate, "split an image into cartoon and texture")
    add("image", metavar="IMAGE", help=image)
    add("--cartoon", required=True, help=output)
    add("--texture", required=True, help=f"{output}; mid-gray is zero")
    add("--method", type=str, choices=methods, default="pooled", help=method)

    add = command(pictures.enhance, "strengthen or soften an image's texture")
    add("image", metavar="IMAGE", help=image)
    add("-o", "--output", required=True, help=output)
    add("--gain", type=gain, default=2.0, help="1 changes nothing (default: 2, twice the texture)")
    add("--method", type=str, choices=methods, default="pooled", help=method)
    return parser
