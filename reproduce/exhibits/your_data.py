"""Reading a user's picture or time series, and drawing what is learned from it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from skimage.transform import downscale_local_mean

import slicelib as sl
from reproduce import data, style
from reproduce.run import Run

_SHOWN_ATOM_LENGTHS = 12  # how much of a time series is drawn


def read(
    path: str, colour: bool, size: int, shrink: int, atom_length: int
) -> tuple[np.ndarray, np.ndarray]:
    """An image and a time series. The file at ``path`` is one of them, and an example the other."""
    file, is_series = Path(path).expanduser(), path.lower().endswith(".npy")
    series = _read_series(file) if is_series else heartbeats()[0]
    if len(series) < 2 * atom_length:
        raise ValueError(
            f"the time series has {len(series)} samples, under twice atom_length={atom_length}. "
            "Lower atom_length; or, if the array is an image, save it as a PNG or TIFF"
        )
    if path and not is_series:
        image = sl.read_image(file, gray=not colour)
    else:
        image = data.photograph("Chelsea", gray=not colour)
    image = data.centre(image, size * shrink).astype(float)
    height, width = (side // shrink * shrink for side in image.shape[:2])
    if min(height, width) < 2 * shrink or np.ptp(image) == 0:
        raise ValueError("the central square must hold some detail; raise size or lower shrink")
    return downscale_local_mean(image[:height, :width], (shrink, shrink, 1)[: image.ndim]), series


def _read_series(file: Path) -> np.ndarray:
    """The samples as (time,) or (time, channels). Time is the longer axis."""
    try:
        array = np.squeeze(np.load(file, allow_pickle=False))
    except (ValueError, EOFError) as error:
        raise ValueError(f"{file.name} is not an array of numbers from numpy.save") from error
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise ValueError(
            f"{file.name} must hold real samples, as (time,) or (time, channels); "
            f"got {array.dtype} of shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise ValueError(
            f"{file.name} has {np.sum(~np.isfinite(array))} samples that are not finite, which a "
            "filter would spread. Fill them, or pass them as a mask: see docs/guide.md"
        )
    array = array.T if len(array) < array.shape[-1] else array
    if not array.size or not np.ptp(array.astype(float), axis=0).any():
        raise ValueError(f"{file.name} is empty or constant, so there is nothing to learn")
    return array.astype(float)


def heartbeats(count: int = 40) -> tuple[np.ndarray, np.ndarray]:
    """A generated electrocardiogram in a recorder's counts, and the sample of each beat's peak."""
    rng = np.random.default_rng(0)
    peaks = np.cumsum(rng.integers(260, 340, count))
    time = np.arange(peaks[-1] + 250)
    trace = 1000 + 60 * np.sin(time / 400) + rng.normal(0, 6, len(time))
    waves = [(-60, 9, 0.12), (-9, 3, -0.15), (0, 3.5, 1), (9, 3, -0.25), (90, 18, 0.25)]
    for peak, strength in zip(peaks, rng.uniform(160, 240, count), strict=True):
        for delay, width, height in waves:
            trace += strength * height * np.exp(-0.5 * ((time - peak - delay) / width) ** 2)
    return trace.round(), peaks


def walk(run: Run, table: pd.DataFrame, chosen: float) -> None:
    fig, (fit, cost) = plt.subplots(1, 2, sharex=True)
    fit.semilogx("share", "seen", "o--", data=table, label="coded pixels")
    fit.semilogx("share", "hidden", "s-", data=table, label="hidden pixels")
    fit.set(ylabel="share of the energy explained")
    cost.semilogx("share", "density", "o-", data=table)
    cost.set(ylabel="non-zeros per pixel")
    for ax in (fit, cost):
        ax.axvline(chosen, color=style.GRAY, linestyle=":", label="chosen")
        ax.minorticks_off()
        ax.set_xticks(table["share"], [f"{share:g}" for share in table["share"]])
        ax.set(xlabel=r"$\lambda\,/\,\lambda_{\max}$")
    fit.legend(loc="lower center")
    caption = "Coding the right half with the left half's atoms."
    run.figure(fig, "your_data_lambda", caption, table, pixels=False)


def learned_image(
    run: Run, image: np.ndarray, X: np.ndarray, model: sl.ConvDictionaryLearning
) -> None:
    pictures = {
        "image": image,
        "normalized": 0.5 + X / (6 * X.std()),
        "rebuilt from its code": 0.5 + model.codes_[0].reconstruct() / (6 * X.std()),
        "atoms": sl.plot.mosaic(model.atoms_),
    }
    history = {name: model.history_[name] for name in ("objective", "nonzeros")}
    caption = "An image, and the atoms learned from it at the chosen λ."
    run.figure(style.panels(pictures, 4), "your_data_atoms", caption, history, pixels=True)


def learned_series(
    run: Run, series: np.ndarray, filtered: np.ndarray, model: sl.ConvDictionaryLearning
) -> None:
    code, end = model.codes_[0], min(_SHOWN_ATOM_LENGTHS * model.atoms_.shape[1], len(series))
    fig, axes = plt.subplot_mosaic("GGGA;EEEA", figsize=(style.WIDTH, 4.2))
    axes["G"].plot(series[:end], linewidth=0.8)
    axes["G"].set(title="as given", xlim=(0, end))
    sl.plot.events(code, filtered, ax=axes["E"])
    axes["E"].set(title="filtered, with its events", xlim=(0, end))
    sl.plot.atoms(model.atoms_, axes["A"], channels=series.ndim == 2).set_title("atoms")
    caption = "The start of the time series, and the shapes learned from all of it."
    run.figure(fig, "your_data_events", caption, code.events(), pixels=True)
