"""Figures 1 and 3, and the explorer."""

import base64
import io
from collections.abc import Callable

import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython import display
from matplotlib.figure import Figure

from reproduce import published, style, verdicts
from reproduce.run import Run, render

_EXPLORED_SLICES = 6


def energy(pictures: np.ndarray) -> np.ndarray:
    """The sum of squares over the last two axes."""
    return np.sum(pictures**2, axis=(-2, -1))


def figure1(run: Run, patches: np.ndarray, slices: np.ndarray) -> None:
    fig, axes = plt.subplots(2, len(patches), figsize=(style.WIDTH, 18 / len(patches)))
    for row, label, pictures in zip(axes, ("patch", "slice"), (patches, slices), strict=True):
        for ax, picture in zip(row, pictures, strict=True):
            style.show(ax, picture, limit=np.abs(picture).max())
        row[0].set_ylabel(label)
    caption = "Patches above their slices, drawn at random from the strongest tenth."
    numbers = {"patch_energy": energy(patches), "slice_energy": energy(slices)}
    run.figure(fig, "figure1", caption, numbers, pixels=True, paper="Figure 1")


def claims(run: Run, measures: list[dict[str, float]]) -> None:
    """What the paper says of slices, from one set of measures for each image."""
    table = pd.DataFrame(measures)
    typical = table.median()
    run.claim(
        "Slices are far simpler than patches",
        where="Figure 1",
        published="shown by example",
        rule="in every image, the median patch needs twice the atoms",
        measured=f"90% of the energy takes {typical['for a patch']:.0f} atoms for a patch and "
        f"{typical['for a slice']:.0f} for a slice",
        holds=verdicts.throughout(table["for a patch"] >= 2 * table["for a slice"]),
    )
    run.claim(
        "Slices are contained in their patches",
        where="Figure 1",
        published="shown by example",
        rule="true of 95% in every image",
        measured=f"{typical['contained']:.0%} lower their patch's energy when taken from it",
        holds=verdicts.throughout(table["contained"] >= 0.95),
    )
    run.claim(
        "Simple slices build complex patches",
        where="Figure 3",
        published="shown by example",
        rule="in every image, they explain most of the median patch",
        measured=f"together they explain {typical['explained']:.0%} of the median patch's energy",
        holds=verdicts.throughout(table["explained"] > 0.5),
    )


def figure3(run: Run, patches: np.ndarray, pieces: list[np.ndarray]) -> None:
    """Each patch, and the pieces of slices that overlap it, strongest first."""
    top = published.FIGURE3_SLICES
    titles = ["patch", *map(str, range(1, top + 1)), f"sum\nof {top}", "sum\nof all", "residual"]
    size = style.WIDTH, 0.65 * len(patches) + 0.4
    fig, axes = plt.subplots(len(patches), len(titles), figsize=size, squeeze=False)
    numbers = []
    for row, patch, parts in zip(axes, patches, pieces, strict=True):
        strongest, total = parts[:top], parts.sum(axis=0)
        pictures = np.array([patch, *strongest, strongest.sum(axis=0), total, patch - total])
        limits = np.full(len(titles), np.abs(patch).max())
        limits[1 : top + 1] = np.abs(strongest).max()
        for ax, picture, limit in zip(row, pictures, limits, strict=False):
            style.show(ax, picture, limit=limit)
        names = ["energy_" + "_".join(title.split()) for title in titles]
        numbers.append(dict(zip(names, energy(pictures), strict=False)))
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title)
    caption = (
        f"A patch and its {top} strongest slices, at a higher contrast. "
        "The last three columns are not in the paper."
    )
    run.figure(fig, "figure3", caption, numbers, pixels=True, paper="Figure 3")


def explorer(
    image: np.ndarray,
    pieces_at: Callable[[int, int, int], np.ndarray],
    n_iter: int,
    start: tuple[int, int],
) -> None:
    """Sliders over ``pieces_at(iteration, top, left)``, the slices on the patch at that corner.

    The output also holds the first picture, which shows wherever widgets do not run.
    """
    side = pieces_at(0, 0, 0).shape[-1]
    ranges = {
        "iteration": (n_iter, n_iter),
        "top": (start[0], image.shape[0] - side),
        "left": (start[1], image.shape[1] - side),
    }
    sliders = [
        ipywidgets.IntSlider(value, 0, most, description=name, continuous_update=False)
        for name, (value, most) in ranges.items()
    ]
    picture = ipywidgets.Image(format="png", layout={"max_width": "100%"})

    def redraw(change: object = None) -> None:
        iteration, top, left = (slider.value for slider in sliders)
        fig = _carved(image, pieces_at(iteration, top, left), top, left)
        fig.suptitle(f"The patch at row {top}, column {left}, after {iteration} iterations")
        buffer = io.BytesIO()
        render(fig).save(buffer, "PNG")
        picture.value = buffer.getvalue()

    for slider in sliders:
        slider.observe(redraw, "value")
    redraw()
    box = ipywidgets.VBox([ipywidgets.HBox(sliders), picture])
    view = {"version_major": 2, "version_minor": 0, "model_id": box.model_id}
    output = {
        "application/vnd.jupyter.widget-view+json": view,
        "image/png": base64.b64encode(picture.value).decode(),
        "text/plain": "A patch carved into its slices",
    }
    display.display(output, raw=True)


def _carved(image: np.ndarray, pieces: np.ndarray, top: int, left: int) -> Figure:
    side, energies = pieces.shape[-1], energy(pieces)
    patch = image[top : top + side, left : left + side]
    strongest = [f"slice {i + 1}" for i in range(_EXPLORED_SLICES)]
    lower = ["patch", "sum of all", "residual", *["energies"] * (_EXPLORED_SLICES - 3)]
    fig = Figure(figsize=(style.WIDTH, 3.3))
    axes = fig.subplot_mosaic([["image", "image", *row] for row in (strongest, lower)])

    style.show(axes["image"], image, limit=3)
    corner = left - 0.5, top - 0.5
    axes["image"].add_patch(plt.Rectangle(corner, side, side, fill=False, ec=style.ORANGE, lw=2))
    for title, piece in zip(strongest, pieces, strict=False):
        style.show(axes[title], piece, title, np.abs(pieces).max() or 1)
    total = pieces.sum(axis=0)
    for title, shown in zip(lower, (patch, total, patch - total), strict=False):
        style.show(axes[title], shown, title, np.abs(patch).max() or 1)
    shares = energies[:40] / (energies.sum() or 1)
    axes["energies"].bar(np.arange(len(shares)) + 1, 100 * shares)
    axes["energies"].set(title="% of the slices' energy, by rank", ylim=(0, 30))
    return fig
