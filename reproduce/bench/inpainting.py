"""Inpainting

`inpaint` runs with its defaults, against scikit-image's `inpaint_biharmonic`. The images are
central 256×256 squares of open photographs that served neither to learn the shipped dictionary nor
to choose a default. PSNR is over the whole image, for a peak of 1.

- **Damage** comes from `reproduce.masks`: half the pixels at random, lines of text, scratches two
  to five pixels wide, and 32×32 holes.
- **Steps.** `inpaint` codes the image with the slice solver and then finishes by kriging, which is
  not in the paper. The columns "coding alone" and "kriging alone" each leave the other step out,
  and are to be compared with "adapt=False".
- **Speed.** One call on the whole Photographer, 512×512 gray with half its pixels missing, in its
  own process.
"""

import time
from typing import Any
from unittest import mock

import numpy as np

import slicelib as sl
from reproduce import data, masks
from reproduce.bench.harness import Bench
from slicelib.applications import inpainting


def run(bench: Bench) -> None:
    names = data.TEST[:1] if bench.smoke else data.TEST
    images = {
        name: data.centre(data.photograph(name), 48 if bench.smoke else 256) for name in names
    }
    for kind in masks.KINDS:
        rows = {name: _scores(image, kind) for name, image in images.items()}
        bench.table(f"PSNR in dB, {kind}", rows)
        gains = [row["inpaint"] - row["biharmonic"] for row in rows.values()]
        bench.record(f"above biharmonic, {kind}, mean", float(np.mean(gains)), "dB")
        bench.record(f"above biharmonic, {kind}, least", min(gains), "dB")

    image = data.centre(data.photograph("Photographer"), 32 if bench.smoke else 512)
    job = "`inpaint` 512×512 gray, half missing"
    bench.job(f"{job}, `adapt=False`", bench.measure(time_inpaint, image, False))
    if not bench.smoke:
        bench.job(job, bench.measure(time_inpaint, image, "auto"))


def time_inpaint(image: np.ndarray, adapt: Any) -> dict[str, Any]:
    mask, start = masks.scattered(image.shape), time.perf_counter()
    sl.inpaint(image, mask, adapt=adapt)
    return {"seconds": time.perf_counter() - start}


def _scores(image: np.ndarray, kind: str) -> dict[str, float]:
    from skimage.metrics import peak_signal_noise_ratio
    from skimage.restoration import inpaint_biharmonic

    mask = masks.KINDS[kind](image.shape)
    damaged = np.where(mask, 0, image)
    results = {
        "biharmonic": inpaint_biharmonic(damaged, mask),
        "inpaint": sl.inpaint(damaged, mask),
    }
    if kind == "scattered":
        results["adapt=False"] = sl.inpaint(damaged, mask, adapt=False)
        # The library has no switches for these, since nobody would want them off.
        with mock.patch.object(inpainting, "_KRIGING_SIZES", ()):
            results["coding alone"] = sl.inpaint(damaged, mask, adapt=False)
        with mock.patch.object(inpainting, "_sparse_estimate", lambda x, *_: np.zeros_like(x)):
            results["kriging alone"] = sl.inpaint(damaged, mask, adapt=False)
    return {
        method: float(peak_signal_noise_ratio(image, result, data_range=1))
        for method, result in results.items()
    }
