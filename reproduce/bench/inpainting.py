"""Inpainting

`inpaint` runs with its defaults, against scikit-image's `inpaint_biharmonic`. The images are
central 256×256 squares of open photographs that served neither to learn the shipped dictionary nor
to choose a default. PSNR is over the whole image, for a peak of 1.

- **Damage** comes from `reproduce.masks`: half the pixels at random, lines of text, scratches two
  to five pixels wide, and 32×32 holes. The small holes are their central 24×24 pixels.
- **Steps.** `inpaint` codes the image with the slice solver, then kriges patches and bridges holes,
  neither of which is in the paper. "Coding alone" and "kriging alone" are to be compared with
  "adapt=False". "Unbridged" leaves out the last step.
- **Patterns** are drawn in colour, with noise of deviation 0.01, and lose one 32×32 hole. Their
  PSNR is over the hole alone, so the noise limits it to 40 dB.
- **Speed.** Each job runs in its own process. The half-missing image is Photographer. The scratch
  is 3.5 pixels wide and runs from corner to corner of four copies of Tissue.
"""

import time
from unittest import mock

import numpy as np
from scipy import ndimage

import slicelib as sl
from reproduce import data, masks
from reproduce.bench.harness import Bench
from reproduce.bench.process import Figures
from slicelib.applications import inpainting

KINDS = masks.KINDS | {
    "small holes": lambda shape: ndimage.binary_erosion(masks.holes(shape), iterations=4)
}


def run(bench: Bench) -> None:
    names = data.TEST[:1] if bench.smoke else data.TEST
    images = {
        name: data.centre(data.photograph(name), 48 if bench.smoke else 256) for name in names
    }
    for kind in KINDS:
        rows = {
            name: _scores(image, KINDS[kind](image.shape), kind) for name, image in images.items()
        }
        bench.table(f"PSNR in dB, {kind}", rows)
        gains = [row["inpaint"] - row["biharmonic"] for row in rows.values()]
        bench.record(f"above biharmonic, {kind}, mean", float(np.mean(gains)), "dB")
        bench.record(f"above biharmonic, {kind}, least", min(gains), "dB")

    side = 64 if bench.smoke else 128
    hole = np.pad(np.ones((32, 32), bool), side // 2 - 16)
    rows = {name: _scores(x, hole, "holes", hole) for name, x in _patterns(side).items()}
    bench.table("PSNR in dB, in a hole in a pattern", rows)

    image = data.centre(data.photograph("Photographer"), 32 if bench.smoke else 512)
    out = bench.measure(time_inpaint, image, masks.scattered(image.shape))
    bench.job("`inpaint` 512×512 gray, half missing", out)
    for name in ("colour",) if bench.smoke else ("gray", "colour"):
        image = np.tile(data.photograph("Tissue", gray=name == "gray").T, (2, 2)).T
        image = data.centre(image, 32 if bench.smoke else 1024)
        scratch = abs(np.subtract(*np.indices(image.shape[:2]))) <= 2
        out = bench.measure(time_inpaint, image, scratch)
        bench.job(f"`inpaint` 1024×1024 {name}, one scratch", out)


def time_inpaint(image: np.ndarray, mask: np.ndarray) -> Figures:
    start = time.perf_counter()
    sl.inpaint(image, mask, channel_axis=-1 if image.ndim == 3 else None)
    return {"seconds": time.perf_counter() - start}


def _patterns(side: int) -> dict[str, np.ndarray]:
    rows, columns = np.indices((side, side)) - side / 2
    across = 0.6 * rows + 0.8 * columns
    waves = {"stripes": np.sin(2 * np.pi * across / 9), "straight edge": np.tanh(across - 3)}
    noise = np.random.default_rng(0).normal(0.5, 0.01, (side, side, 3))
    return {name: wave[..., None] * [0.3, 0.1, -0.2] + noise for name, wave in waves.items()}


def _scores(
    image: np.ndarray, mask: np.ndarray, kind: str, scored: np.ndarray | slice = slice(None)
) -> dict[str, float]:
    from skimage.metrics import peak_signal_noise_ratio
    from skimage.restoration import inpaint_biharmonic

    damaged, axis = image.copy(), -1 if image.ndim == 3 else None
    damaged[mask] = 0
    results = {
        "biharmonic": inpaint_biharmonic(damaged, mask, channel_axis=axis),
        "inpaint": sl.inpaint(damaged, mask, channel_axis=axis),
    }
    # The library has no switches for its steps, since nobody would want them off.
    if kind.endswith("holes"):
        with mock.patch.object(inpainting, "bridge", lambda pilot, *_: pilot):
            results["unbridged"] = sl.inpaint(damaged, mask, channel_axis=axis)
    if kind == "scattered":
        results["adapt=False"] = sl.inpaint(damaged, mask, adapt=False)
        with mock.patch.object(inpainting, "_KRIGING_STEPS", {}):
            results["coding alone"] = sl.inpaint(damaged, mask, adapt=False)
        with mock.patch.object(inpainting, "_sparse_estimate", lambda x, *_: np.zeros_like(x)):
            results["kriging alone"] = sl.inpaint(damaged, mask, adapt=False)
    return {
        method: float(peak_signal_noise_ratio(image[scored], result[scored], data_range=1))
        for method, result in results.items()
    }
