"""The images of both sources, as float64 in [0, 1] and without contrast normalization.

``"paper"`` is the paper's own images. ``"open"`` is photographs from the scikit-image and
scikit-learn wheels, in three groups that share no photograph: training, tuning and test.
"""

import csv
import hashlib
import os
from importlib.resources import files
from pathlib import Path

import numpy as np
import pooch
from PIL import Image
from scipy import ndimage

SOURCES = ("open", "paper")

# name: (package, file, credit). Photographer is not the paper's C.man, nor Dahlia its Flower.
PHOTOGRAPHS = {
    "Astronaut": ("skimage", "data/astronaut.png", "NASA, public domain"),
    "Coffee": ("skimage", "data/coffee.png", "Rachel Michetti, CC0"),
    "Rocket": ("skimage", "data/rocket.jpg", "SpaceX, public domain"),
    "Gravel": ("skimage", "data/gravel.png", "CC0Textures, CC0"),
    "Pagoda": ("sklearn", "datasets/images/china.jpg", "danielbuechele on Flickr, CC BY 2.0"),
    "Coins": ("skimage", "data/coins.png", "Brooklyn Museum, no known copyright restrictions"),
    "Grass": ("skimage", "data/grass.png", "linolafett on DeviantArt, CC0"),
    "Brick": ("skimage", "data/brick.png", "CC0Textures, CC0"),
    "Photographer": ("skimage", "data/camera.png", "Lav Varshney, CC0"),
    "Chelsea": ("skimage", "data/chelsea.png", "Stefan van der Walt, CC0"),
    "Dahlia": ("sklearn", "datasets/images/flower.jpg", "vultilion on Flickr, CC BY 2.0"),
    "Tissue": ("skimage", "data/ihc.png", "CMMI, no known copyright restrictions"),
    "Handwriting": ("skimage", "data/text.png", "Wikipedia's Corner.png, public domain"),
}
TRAINING = ("Astronaut", "Coffee", "Rocket", "Gravel")
TUNING = ("Pagoda", "Coins", "Grass")
TEST = ("Brick", "Photographer", "Chelsea", "Dahlia", "Tissue", "Handwriting")

# (photograph, top, left, side): squares that are shrunk to Fruit's 100 x 100.
_TRAINING_SQUARES = (
    ("Astronaut", 0, 100, 250),
    ("Astronaut", 0, 312, 200),
    ("Astronaut", 260, 0, 250),
    ("Astronaut", 260, 260, 250),
    ("Coffee", 0, 150, 280),
    ("Coffee", 200, 260, 200),
    ("Coffee", 200, 50, 200),
    ("Rocket", 120, 170, 300),
    ("Rocket", 220, 0, 170),
    ("Gravel", 0, 0, 150),
)
_TUNING_SQUARES = (
    ("Pagoda", 30, 70, 200),
    ("Pagoda", 227, 0, 200),
    ("Pagoda", 227, 200, 200),
    ("Pagoda", 200, 420, 220),
    ("Coins", 0, 0, 150),
    ("Coins", 0, 200, 150),
    ("Coins", 150, 20, 150),
    ("Coins", 150, 220, 150),
    ("Grass", 0, 0, 120),
    ("Grass", 300, 300, 120),
)

_TABLE2_FILES = {
    "Barbara": "barbara",
    "Boat": "boat",
    "House": "house",
    "Lena": "Lena512",
    "Peppers": "peppers512",
    "C.man": "Cameraman256",
    "Couple": "couple",
    "Finger": "fingerprint",
    "Hill": "hill",
    "Man": "man",
    "Montage": "montage",
}

# A folder of the paper's images may lack this file. Table 2 then takes BM3D's smaller Peppers.
LARGE_PEPPERS, SMALL_PEPPERS = "standard/peppers512.png", "standard/peppers256.png"

PAPER_CREDIT = (
    "Fruit: Zeiler, Krishnan, Taylor and Fergus. Table 2's images: as distributed with BM3D, and "
    "the Peppers of the ECE 533 set. "
    "Sakura and the Barbara crop: Ono, Miyata and Yamada."
)


def photograph(name: str, gray: bool = True) -> np.ndarray:
    """One whole open photograph; with ``gray=False``, (H, W, 3) if it has colour."""
    if name not in PHOTOGRAPHS:
        raise ValueError(f"name must be one of {', '.join(PHOTOGRAPHS)}; got {name!r}")
    return _read(_photograph_path(name), gray)


def training_set(source: str) -> list[np.ndarray]:
    """Ten gray 100 x 100 images: Fruit, or its open stand-in."""
    if _is_paper(source):
        return [_read(paper_file(f"fruit/{number}.jpg")) for number in range(1, 11)]
    return [_thumbnail(*square) for square in _TRAINING_SQUARES]


def training_name(source: str) -> str:
    """What to call `training_set` in a title."""
    return "Fruit" if _is_paper(source) else "Ten open crops"


def tuning_set() -> list[np.ndarray]:
    """Ten more gray 100 x 100 images, on which parameters are chosen for either source."""
    return [_thumbnail(*square) for square in _TUNING_SQUARES]


def tuning_images() -> dict[str, np.ndarray]:
    """Every open photograph that is not a test image, whole and gray: grainy ones and clean."""
    return {name: photograph(name) for name in TUNING + TRAINING}


def inpainting_images(source: str) -> dict[str, np.ndarray]:
    """Table 2's images in its order, or the open test photographs."""
    if not _is_paper(source):
        return {name: photograph(name) for name in TEST}
    paths = {name: paper_file(f"standard/{file}.png") for name, file in _TABLE2_FILES.items()}
    if not paths["Peppers"].is_file():
        paths["Peppers"] = paper_file(SMALL_PEPPERS)
    return {name: _read(path) for name, path in paths.items()}


def other_copies(source: str) -> dict[str, np.ndarray]:
    """The smaller Peppers, if `inpainting_images` has the larger."""
    if _is_paper(source) and paper_file(LARGE_PEPPERS).is_file():
        return {"Peppers, 256": _read(paper_file(SMALL_PEPPERS))}
    return {}


def striped_image(source: str) -> tuple[str, np.ndarray]:
    """Figure 6's image and its name: Barbara, or Photographer with stripes drawn on his coat.

    No open photograph has stripes as fine as Barbara's, which are about three pixels apart.
    """
    if _is_paper(source):
        return "Barbara", _read(paper_file("standard/barbara.png"))
    image = photograph("Photographer")[40:424, :384].reshape(192, 2, 192, 2).mean(axis=(1, 3))
    y, x = np.indices(image.shape)
    coat = ndimage.gaussian_filter(1.0 * ndimage.binary_opening(image < 0.2, iterations=2), 1)
    stripes = np.sin(2 * np.pi * (x + 0.4 * y + 4 * np.sin(y / 16)) / 3)
    return "Striped Photographer", image + coat * (y > 52) * (0.2 + 0.15 * stripes)


def separation_images(source: str) -> dict[str, np.ndarray]:
    """Figure 7's gray images. The paper's Cat is lost, so Chelsea stands in for either source."""
    chelsea = {"Chelsea": photograph("Chelsea")[30:286, 110:366]}
    if _is_paper(source):
        sakura = _read(paper_file("separation/Sakura128.png"))
        barbara = _read(paper_file("separation/Barbara256.png"))
        return {"Sakura": sakura, "Barbara": barbara} | chelsea
    photographer = photograph("Photographer")[230:486, 200:456]
    return {"Brick": centre(photograph("Brick"), 256), "Photographer": photographer} | chelsea


def centre(image: np.ndarray, size: int | None) -> np.ndarray:
    """The central square of at most ``size`` pixels a side; the whole image for None."""
    if size is None:
        return image
    top, left = (max(length - size, 0) // 2 for length in image.shape[:2])
    return image[top : top + size, left : left + size]


def credit(*names: str) -> str:
    """The credit line of open photographs."""
    return "; ".join(f"{name}: {PHOTOGRAPHS[name][2]}" for name in names)


def paper_sources() -> list[dict[str, str]]:
    """The ``file``, ``sha256`` and ``url`` of each of the paper's images."""
    with Path(__file__).with_name("sources.tsv").open(encoding="utf-8") as table:
        return list(csv.DictReader(table, delimiter="\t"))


def paper_folder() -> Path:
    """The folder that SLICELIB_DATA names, or else the user's cache."""
    return Path(os.environ.get("SLICELIB_DATA") or pooch.os_cache("slicelib")).expanduser()


def paper_file(name: str) -> Path:
    """The path of one of the paper's images, or an error that says how to get it.

    `LARGE_PEPPERS` alone may be missing.
    """
    path = paper_folder() / name
    if not path.is_file() and name != LARGE_PEPPERS:
        raise FileNotFoundError(
            f"the paper's image {name} is not in {paper_folder()}. Download the images with "
            "`python -m reproduce fetch`, or set SLICELIB_DATA to a folder that holds them."
        )
    return path


def check_paper_images() -> None:
    """Raise unless each of the paper's images is there, with its recorded checksum."""
    found = checksums("paper")
    for row in paper_sources():
        path = paper_file(row["file"])
        if path.is_file() and found[row["file"]] != row["sha256"]:
            raise ValueError(
                f"{path} is damaged or another image: its SHA-256 is not the recorded one. "
                "`python -m reproduce fetch` replaces it."
            )


def checksums(source: str) -> dict[str, str]:
    """The SHA-256 of each file of a source that is on this machine."""
    if _is_paper(source):
        paths = {row["file"]: paper_folder() / row["file"] for row in paper_sources()}
    else:
        paths = {name: _photograph_path(name) for name in PHOTOGRAPHS}
    return {
        name: hashlib.sha256(path.read_bytes()).hexdigest()
        for name, path in paths.items()
        if path.is_file()
    }


def check_source(source: str) -> str:
    """Return ``source`` if it is one of `SOURCES`."""
    if source not in SOURCES:
        raise ValueError(f"source must be 'open' or 'paper'; got {source!r}")
    return source


def _is_paper(source: str) -> bool:
    return check_source(source) == "paper"


def _photograph_path(name: str) -> Path:
    # By path, since scikit-image's own loaders may download.
    package, file, _ = PHOTOGRAPHS[name]
    return Path(str(files(package))) / file


def _read(path: Path, gray: bool = True) -> np.ndarray:
    with Image.open(path) as file:
        image = np.asarray(file if file.mode == "L" else file.convert("RGB")) / 255
    # The weights of MATLAB's rgb2gray, which the paper's protocol uses.
    return image @ [0.2989, 0.5870, 0.1140] if gray and image.ndim == 3 else image


def _thumbnail(name: str, top: int, left: int, side: int) -> np.ndarray:
    square = photograph(name)[top : top + side, left : left + side].astype(np.float32)
    small = Image.fromarray(square).resize((100, 100), Image.Resampling.LANCZOS)
    return np.asarray(small, dtype=np.float64).clip(0, 1)
