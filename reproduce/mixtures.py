"""Generated images whose cartoon and texture are known, and the scores that they allow."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_tv_chambolle

PATTERNS = ("waves", "bars", "checks", "weave")
TV_WEIGHTS = (0.03, 0.045, 0.07, 0.1, 0.14, 0.2, 0.3, 0.45)
FIRST_TUNING_SEED = 100  # results are reported on seeds below this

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
