"""Separation and enhancement

`separate` and `enhance` run with their defaults, which were chosen on other images. "Paper's model"
is `separate(reweight=False)`. Both use the slice solver.

- **Mixtures.** Generated 128×128 images of shapes and four patterns (`reproduce.mixtures`), scored
  by the PSNR of the cartoon. TV is scikit-image's `denoise_tv_chambolle`, and is given the best of
  eight weights for each image, chosen with the true cartoon in hand.
- **No texture.** The same cartoons, alone: the texture's deviation as a share of the image's.
  Slivers between overlapping shapes count as texture.
- **Edges.** Cards with a slanted step, sharp or blurred, beside a regular or a random texture.
  Overshoot is in percent of the step's height. Unsharp masking (σ = 2) is set to the texture gain
  that `enhance` reached on the same card.
- **Speed.** One call on a 512×512 gray photograph in float64, in its own process. Gravel is texture
  all over, which is the slow case.
"""

import time
from typing import Any

import numpy as np

import slicelib as sl
from reproduce import data, mixtures
from reproduce.bench.harness import Bench


def run(bench: Bench) -> None:
    _mixtures(bench)
    _edges(bench)
    for name in ("Photographer", "Gravel")[: 1 if bench.smoke else 2]:
        image = data.centre(data.photograph(name), 32 if bench.smoke else 512)
        bench.job(f"`separate` 512×512 gray, {name}", bench.measure(time_separate, image))


def time_separate(image: np.ndarray) -> dict[str, Any]:
    start = time.perf_counter()
    sl.separate(image)
    return {"seconds": time.perf_counter() - start}


def _mixtures(bench: Bench) -> None:
    scores, leaks = {}, []
    for seed in range(1 if bench.smoke else 10):
        mixture = mixtures.mixture(seed, 32 if bench.smoke else 128)
        image, cartoon, _ = mixture
        scores[f"mixture {seed}"] = {
            "TV": mixtures.best_weight(mixtures.plain_tv, mixtures.TV_WEIGHTS, [mixture])[1],
            "paper's model": mixtures.psnr(sl.separate(image, reweight=False).cartoon, cartoon),
            "separate": mixtures.psnr(sl.separate(image).cartoon, cartoon),
        }
        leaks.append(100 * sl.separate(cartoon).texture.std() / cartoon.std())
    bench.table("PSNR of the cartoon, dB", scores, digits=1)
    for method in ("separate", "paper's model"):
        gains = [row[method] - row["TV"] for row in scores.values()]
        measure, note = f"{method} above TV, mean", f"least: {min(gains):.1f} dB"
        bench.record(measure, float(np.mean(gains)), "dB", note=note)
    note = f"worst: {max(leaks):.1f}%"
    bench.record("texture found in a pure cartoon, median", float(np.median(leaks)), "%", note=note)


def _edges(bench: Bench) -> None:
    rows = {}
    for seed, blur in enumerate((0,) if bench.smoke else (0, 0, 0, 0, 0.7, 0.7, 1.5, 1.5)):
        card = mixtures.edge_card(seed, blur)
        ours = mixtures.edge_scores(sl.enhance(card.image, gain=2), card)
        theirs = mixtures.edge_scores(mixtures.unsharp(card, ours["texture gain"]), card)
        rows[f"card {seed}, blur {blur}"] = ours | {"unsharp overshoot %": theirs["overshoot %"]}
    bench.table("enhance(gain=2) on edge cards", rows)

    def column(name: str) -> list[float]:
        return [row[name] for row in rows.values()]

    bench.record("enhance, worst overshoot", max(column("overshoot %")), "%")
    bench.record("enhance, least texture gain", min(column("texture gain")), "×")
    bench.record("unsharp masking, worst overshoot", max(column("unsharp overshoot %")), "%")
