"""Mixtures whose cartoon and texture are known, and the scores that they allow."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_tv_chambolle
from skimage.segmentation import felzenszwalb
from skimage.transform import downscale_local_mean, resize

from reproduce import data

PATTERNS = ("waves", "bars", "checks", "weave")
TV_WEIGHTS = (0.03, 0.045, 0.07, 0.1, 0.14, 0.2, 0.3, 0.45)
FIRST_TUNING_SEED = 100  # results are reported on seeds below this

# What `real` is made of. No photograph serves both tuning and scoring.
SCENES = {
    "scoring": ("Photographer", "Chelsea", "Dahlia"),
    "tuning": ("Astronaut", "Coffee", "Rocket", "Pagoda", "Coins"),
}
TEXTURES: dict[str, dict[str, tuple[slice, slice]]] = {  # the part of each that is all texture
    "scoring": {
        "Brick": np.s_[:, :],
        "Photographer": np.s_[330:, 350:],  # the lawn
        "Tissue": np.s_[:256, :256],
        "Chelsea": np.s_[:90, 130:330],  # the fur of the forehead
    },
    "tuning": {
        "Grass": np.s_[:, :],
        "Gravel": np.s_[:, :],
        "Pagoda": np.s_[320:, 380:],  # the trees
        "Coffee": np.s_[130:, 490:],  # the table's wood
    },
}

# The columns of an edge card: those around its edge, and those well inside its texture.
NEAR_EDGE, IN_TEXTURE = np.s_[:, :60], np.s_[:, 84:]


class Mixture(NamedTuple):
    """`image` = `cartoon` + `texture`, within [0, 1]."""

    image: np.ndarray
    cartoon: np.ndarray
    texture: np.ndarray


def _turned(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pixel coordinates about a random centre, along two randomly turned axes."""
    y, x = np.mgrid[:size, :size] - rng.uniform(0.15, 0.85, (2, 1, 1)) * size
    angle = rng.uniform(0, np.pi)
    return x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)


def _pattern(kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """A zero-mean pattern within [-1, 1], of random direction and a period of 4 to 9 pixels."""
    period = rng.uniform(4, 9)
    along, across = (np.sin(2 * np.pi * axis / period) for axis in _turned(size, rng))
    return {
        "waves": along,
        "bars": np.tanh(3 * along),
        "checks": along * across,
        "weave": (along + across) / 2,
    }[kind]


def mixture(seed: int, size: int = 128) -> Mixture:
    """Overlapping ellipses and rectangles on a shaded ground, plus four patterns.

    With an even seed each pattern fills one shape, as cloth does. With an odd seed each fills a
    quadrant, and runs across the cartoon's edges.
    """
    rng = np.random.default_rng(seed)
    shapes = np.zeros((size, size), int)
    for label in range(1, 6):
        u, v = (np.abs(axis) / (rng.uniform(0.14, 0.32) * size) for axis in _turned(size, rng))
        shapes[(np.hypot(u, v) if label % 2 else np.maximum(u, v)) < 1] = label
    cartoon = rng.permutation(np.linspace(0.25, 0.75, 6))[shapes]
    cartoon += 0.08 * _turned(size, rng)[0] / size * (shapes == 0)

    u, v = _turned(size, rng)
    regions = 2 * (u > 0) + (v > 0) if seed % 2 else shapes - 2
    texture = np.zeros((size, size))
    for label, kind in enumerate(rng.permutation(PATTERNS)):
        texture += rng.uniform(0.08, 0.16) * _pattern(kind, size, rng) * (regions == label)
    return Mixture(cartoon + texture, cartoon, texture)


def real(seed: int, size: int = 128) -> Mixture:
    """A photograph made piecewise smooth, plus the fine detail of a photographed texture.

    Seeds from `FIRST_TUNING_SEED` on take the tuning photographs, and lower ones the scoring
    photographs. Consecutive seeds take the scenes and the textures in turn. The texture covers
    the whole image or one side of a line. In a third of the mixtures, thin lines cross the cartoon.
    """
    rng = np.random.default_rng(seed)
    purpose = "tuning" if seed >= FIRST_TUNING_SEED else "scoring"
    scenes, textures = SCENES[purpose], list(TEXTURES[purpose].items())
    cartoon = 0.2 + 0.6 * _flattened(data.photograph(scenes[seed % len(scenes)]), size, rng)
    if seed // 4 % 3 == 2:
        for _ in range(4):
            along, across = np.abs(_turned(size, rng))
            cover = np.clip(rng.uniform(1, 2) - across, 0, 1) * (along < 0.4 * size)
            cartoon += cover * (rng.choice([0.2, 0.8]) - cartoon)

    name, part = textures[seed % len(textures)]
    source = data.photograph(name)[part]
    detail = source - gaussian_filter(source, 2.5)
    detail = np.pad(detail, [(0, max(size - side, 0)) for side in detail.shape], "symmetric")
    detail = _square(detail, size, rng)
    texture = rng.uniform(0.03, 0.06) * detail / detail.std()
    if rng.random() < 0.5:
        texture *= _turned(size, rng)[0] > 0
    image = np.clip(cartoon + texture, 0, 1)
    return Mixture(image, cartoon, image - cartoon)


def _square(image: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    top, left = rng.integers(np.subtract(image.shape, side), endpoint=True)
    return image[top : top + side, left : left + side]


def _flattened(photograph: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """A random square of a photograph, with its edges and shading but no texture, in [0, 1]."""
    # Segmented at three times the size, so that shrinking leaves edges as soft as a camera's.
    square = _square(photograph, int(rng.uniform(0.7, 1) * min(photograph.shape)), rng)
    square = resize(square, (3 * size, 3 * size))
    labels = felzenszwalb(square, scale=200, sigma=1.5, min_size=300)
    flat = (np.bincount(labels.ravel(), square.ravel()) / np.bincount(labels.ravel()))[labels]
    return downscale_local_mean(flat + gaussian_filter(square - flat, 24), 3).clip(0, 1)


def edge_card(seed: int, blur: float = 0.0) -> Mixture:
    """A 64 x 128 image: a slanted rising step, blurred by `blur` pixels, and then a texture."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:64, :128]
    step = gaussian_filter(1.0 * (x - 30 > rng.uniform(-0.3, 0.3) * (y - 32)), blur)
    cartoon = 0.25 + rng.uniform(0.15, 0.45) * step
    if seed % 2:
        noise = rng.standard_normal(x.shape)
        pattern = gaussian_filter(noise, 0.7) - gaussian_filter(noise, 2)
    else:
        pattern = _pattern(rng.choice(PATTERNS), 128, rng)[:64]
    texture = rng.uniform(0.02, 0.04) * pattern / pattern.std() * (x >= 76)
    return Mixture(cartoon + texture, cartoon, texture)


def edge_scores(enhanced: np.ndarray, card: Mixture) -> dict[str, float]:
    """What became of a card's texture, and of its edge in percent of the step's height.

    Overshoot is the furthest that a pixel passes the step's two levels. Reversal is the most that
    a row falls, in all, where the step rises.
    """
    texture, now = card.texture[IN_TEXTURE], (enhanced - card.cartoon)[IN_TEXTURE]
    clean, edge = card.cartoon[NEAR_EDGE], enhanced[NEAR_EDGE]
    percent = np.ptp(clean) / 100
    falls = np.maximum(-np.diff(edge), 0) * (np.diff(clean) > percent)
    return {
        "texture gain": float(np.vdot(now, texture) / np.vdot(texture, texture)),
        "overshoot %": float(max(0, edge.max() - clean.max(), clean.min() - edge.min()) / percent),
        "reversal %": float(falls.sum(axis=1).max() / percent),
    }


def unsharp(card: Mixture, gain: float, sigma: float = 2.0) -> np.ndarray:
    """Unsharp masking of a card, by the amount that multiplies its texture by `gain`."""
    detail = card.image - gaussian_filter(card.image, sigma)
    per_amount = edge_scores(card.image + detail, card)["texture gain"] - 1
    return card.image + (gain - 1) / per_amount * detail


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Peak signal-to-noise ratio in dB, for a peak of 1."""
    return float(peak_signal_noise_ratio(truth, estimate.astype(truth.dtype), data_range=1))


def plain_tv(image: np.ndarray, weight: float) -> np.ndarray:
    """scikit-image's TV denoising, for 500 steps, since its own stopping rule can end it early."""
    return denoise_tv_chambolle(image, weight=weight, eps=0, max_num_iter=500)


def best_weight(
    method: Callable[[np.ndarray, float], np.ndarray],
    weights: Iterable[float],
    mixtures: list[Mixture],
) -> tuple[float, float]:
    """The weight at which `method(image, weight)` best finds the cartoons, and its mean PSNR."""
    scores = {
        weight: float(np.mean([psnr(method(m.image, weight), m.cartoon) for m in mixtures]))
        for weight in weights
    }
    return max(scores.items(), key=lambda item: item[1])
