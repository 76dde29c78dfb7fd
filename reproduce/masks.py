"""Seeded masks of the four kinds of damage. True is missing."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

Shape = tuple[int, ...]


def scattered(shape: Shape, seed: int = 0) -> np.ndarray:
    """Each pixel with probability one half, as in the paper's Table 2."""
    return np.random.default_rng(seed).random(shape[:2]) < 0.5


def text(shape: Shape, seed: int = 0) -> np.ndarray:
    """Lines of 18-pixel letters, with strokes about two pixels wide."""
    rng, picture = np.random.default_rng(seed), Image.new("L", (shape[1], shape[0]))
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(18)
    for top in range(0, shape[0], 24):
        line = "".join(rng.choice(list(string.ascii_letters + 8 * " "), shape[1] // 6 + 1))
        pen.text((0, top), line, fill=255, font=font)
    return np.asarray(picture) > 48


def scratches(shape: Shape, seed: int = 0) -> np.ndarray:
    """Straight lines two to five pixels wide, one for every 40 pixels of the longer side."""
    rng, picture = np.random.default_rng(seed), Image.new("L", (shape[1], shape[0]))
    for _ in range(max(shape[:2]) // 40 + 1):
        ends = rng.random((2, 2)) * picture.size
        ImageDraw.Draw(picture).line(ends.ravel().tolist(), fill=1, width=int(rng.integers(2, 6)))
    return np.asarray(picture) > 0


def holes(shape: Shape, seed: int = 0) -> np.ndarray:
    """A 32 x 32 hole somewhere in each 128 x 128 cell."""
    rng, mask = np.random.default_rng(seed), np.zeros(shape[:2], bool)
    for top in range(0, shape[0], 128):
        for left in range(0, shape[1], 128):
            cell = mask[top : top + 128, left : left + 128]
            if min(cell.shape) >= 48:
                row, column = rng.integers(np.subtract(cell.shape, 31))
                cell[row : row + 32, column : column + 32] = True
    return mask


KINDS = {"scattered": scattered, "text": text, "scratches": scratches, "holes": holes}
