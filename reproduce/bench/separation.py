"""Separation and enhancement

"slice" and "pooled" are the two methods with their defaults, which were chosen on other images.
"Paper's model" is `separate(reweight=False)`. "Pooled" is this project's addition.

- **Mixtures.** 128×128 images from `reproduce.mixtures`, scored by the PSNR of the cartoon. In 24
  *real* ones a flattened photograph carries a photographed texture, and a third have thin lines.
  In 10 *periodic* ones shapes carry four patterns. TV is scikit-image's `denoise_tv_chambolle`. It
  gets the best single weight of eight for each set, chosen with the true cartoons in hand.
- **No texture.** The cartoons of the first six real mixtures, alone.
- **Edges.** Cards with a slanted step, sharp or blurred, beside a regular or a random texture.
  Overshoot is in percent of the step's height. Unsharp masking (σ = 2) doubles the texture.
- **Speed.** One call in its own process, on an 8-bit colour collage of four photographs. "Constant
  prices" is the slice method at `lam=0.045, xi=0.015`, which takes 50 iterations. The 12 megapixels
  are that collage, mirrored, and their time includes reading and writing a JPEG.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import slicelib as sl
from reproduce import data, mixtures
from reproduce.bench.harness import Bench
from slicelib import cli

METHODS: dict[str, Callable[..., sl.Separation]] = {
    "paper's model": partial(sl.separate, reweight=False),
    "slice": sl.separate,
    "pooled": partial(sl.separate, method="pooled"),
}


def run(bench: Bench) -> None:
    _mixtures(bench)
    _edges(bench)
    _speed(bench)


def _mixtures(bench: Bench) -> None:
    size, n_real, n_periodic = (32, 1, 1) if bench.smoke else (128, 24, 10)
    real = [mixtures.real(seed, size) for seed in range(n_real)]
    periodic = [mixtures.mixture(seed, size) for seed in range(n_periodic)]
    rows: dict[str, dict[str, float]] = {}
    for kind, cases in ("real", real), ("periodic", periodic):
        weight, mean = mixtures.best_weight(mixtures.plain_tv, mixtures.TV_WEIGHTS, cases)
        bench.record(f"TV on {kind} mixtures, mean PSNR", mean, "dB", note=f"weight {weight:g}")
        tv = [mixtures.psnr(mixtures.plain_tv(m.image, weight), m.cartoon) for m in cases]
        for name, method in METHODS.items():
            scores = [mixtures.psnr(method(m.image).cartoon, m.cartoon) for m in cases]
            gains = np.subtract(scores, tv)
            row = rows.setdefault(name, {})
            row |= {f"{kind}, mean": gains.mean(), f"{kind}, least": gains.min()}
    bench.table("PSNR of the cartoon above TV, dB", rows, digits=1)
    for name, method in METHODS.items():
        scores = [mixtures.psnr(method(m.cartoon).cartoon, m.cartoon) for m in real[:6]]
        bench.record(f"{name} on no texture, mean PSNR", float(np.mean(scores)), "dB")


def _edges(bench: Bench) -> None:
    blurs = (0,) if bench.smoke else (0, 0, 0, 0, 0.7, 0.7, 1.5, 1.5)
    cards = [mixtures.edge_card(seed, blur) for seed, blur in enumerate(blurs)]
    results = {m: [sl.enhance(card.image, method=m) for card in cards] for m in ("slice", "pooled")}
    results["unsharp masking"] = [mixtures.unsharp(card, 2) for card in cards]
    rows = {}
    for name, images in results.items():
        scores = list(map(mixtures.edge_scores, images, cards))
        rows[name] = {
            "least texture gain": min(score["texture gain"] for score in scores),
            "worst overshoot %": max(score["overshoot %"] for score in scores),
            "worst reversal %": max(score["reversal %"] for score in scores),
        }
    bench.table("enhance(gain=2) on edge cards", rows)


def _speed(bench: Bench) -> None:
    small, medium, large = (32, 48, 64) if bench.smoke else (500, 1000, 3000)
    calls: dict[str, Callable[..., object]] = {
        "`separate`, constant prices": partial(sl.separate, lam=0.045, xi=0.015),
        "`separate`, slice": sl.separate,
        "`enhance`, slice": sl.enhance,
        "`separate`, pooled": METHODS["pooled"],
        "`enhance`, pooled": partial(sl.enhance, method="pooled"),
    }
    rows = {}
    for name, call in calls.items():
        side = medium if "pooled" in name else small
        out = bench.measure(timed, call, _collage(side, side), channel_axis=-1)
        bench.job(f"{name}, {side}×{side} colour", out)
        rows[name] = {"seconds": out["seconds"] * 1e6 / side**2}
    bench.table("Time for a colour megapixel", rows, digits=1)

    with tempfile.TemporaryDirectory() as folder:
        photo, output, width = Path(folder, "in.jpg"), Path(folder, "out.jpg"), large * 4 // 3
        Image.fromarray(_collage(large, width)).save(photo, quality=95)
        out = bench.measure(timed, _command, "enhance", str(photo), "-o", str(output))
        bench.job(f"`slicelib enhance`, {width}×{large} colour", out)


def timed(call: Callable[..., object], *args: object, **kwargs: object) -> dict[str, float]:
    start = time.perf_counter()
    call(*args, **kwargs)
    return {"seconds": time.perf_counter() - start}


def _command(*words: str) -> None:
    if cli.main(list(words)):
        raise RuntimeError(f"slicelib {words[0]} failed")


def _collage(height: int, width: int) -> np.ndarray:
    """The centres of four colour photographs, each mirrored out to a quarter of the size."""
    quarters = []
    for name in "Chelsea", "Dahlia", "Tissue", "Astronaut":
        centre = data.centre(data.photograph(name, gray=False), height // 2)
        padding = (0, height // 2 - centre.shape[0]), (0, width // 2 - centre.shape[1]), (0, 0)
        quarters.append(np.pad(np.rint(255 * centre).astype(np.uint8), padding, "symmetric"))
    return np.vstack([np.hstack(quarters[:2]), np.hstack(quarters[2:])])
