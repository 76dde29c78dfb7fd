"""Pictures of atoms, events and convergence. Matplotlib is loaded only when something is drawn."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from slicelib import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mosaic(atoms: ArrayLike) -> np.ndarray:
    """Gray or RGB 2-D atoms tiled into one picture in [0, 1], as in Figure 4.

    Each atom is scaled to fill the range, with zero as mid-gray, and has a white frame.
    """
    tiles = checks.finite_array(atoms, "atoms").astype(float)
    if not (tiles.ndim == 3 or (tiles.ndim == 4 and tiles.shape[-1] == 3)):
        raise ValueError(f"atoms must have shape (m, h, w) or (m, h, w, 3); got {tiles.shape}")
    count, height, width, *colour = tiles.shape
    columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    picture = np.ones((rows * (height + 1) + 1, columns * (width + 1) + 1, *colour))
    for index, tile in enumerate(tiles):
        top, left = index // columns * (height + 1) + 1, index % columns * (width + 1) + 1
        picture[top : top + height, left : left + width] = 0.5 + tile / (2 * abs(tile).max() or 1)
    return picture


def atoms(atoms: ArrayLike, ax: Axes | None = None, channels: bool | None = None) -> Axes:
    """Draw a dictionary: images as a mosaic, time series as curves, volumes by their middle plane.

    Parameters
    ----------
    atoms : array of shape (n_atoms, *atom_shape[, channels])
    ax : matplotlib.axes.Axes, optional
        A new one by default.
    channels : bool, optional
        Whether the last axis holds channels. By default it does for shape (m, h, w, 3) alone.
    """
    array = checks.finite_array(atoms, "atoms")
    if channels is None:
        channels = array.ndim == 4 and array.shape[-1] == 3
    array = checks.atoms(array, channels)
    ax = _axes(ax)
    ax.set(xticks=[], yticks=[], frame_on=False)
    if array.ndim == 3:
        columns, length = math.ceil(math.sqrt(len(array))), array.shape[1]
        for index, atom in enumerate(array):
            time = np.arange(length) + 1.2 * length * (index % columns)
            for channel, curve in enumerate(atom.T / (abs(atom).max() or 1)):
                ax.plot(time, curve - 2.2 * (index // columns), color=f"C{channel}")
        return ax
    while array.ndim > 4:
        array = array[:, array.shape[1] // 2]
    if array.shape[-1] != 3:
        array = np.concatenate(list(np.moveaxis(array, -1, 0)), axis=-1)  # channels side by side
    ax.imshow(mosaic(array), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    return ax


def events(code: Any, signal: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw a series or an image, and mark its events, with a colour for each atom.

    Parameters
    ----------
    code : Code, or some of its `Code.events`
    signal : array
        The one that was coded. With bare events, its channels must be last.
    """
    found = code.events() if hasattr(code, "events") else np.asarray(code)
    if found.dtype.names != ("atom", "position", "value") or found["position"].shape[1:] > (2,):
        raise TypeError("code must be the Code of a series or an image, or its events()")
    x, ax = checks.real_array(signal, "signal"), _axes(ax)
    if x.ndim > found["position"].ndim:
        x = checks.channels_last(x, getattr(code, "channel_axis", -1))
    x = x.reshape(*x.shape[: found["position"].ndim], -1)
    if found["position"].ndim == 1:
        ax.plot(x, color="0.4", linewidth=0.8)
        ax.set(xlabel="sample")
        across = found["position"]
        up = x[across.clip(0, len(x) - 1), x.std(axis=0).argmax()]
    else:
        ax.imshow(x.mean(axis=-1), cmap="gray")
        up, across = found["position"].T
    area = 10 + 50 * abs(found["value"]) / abs(found["value"]).max(initial=1e-300)
    for atom in (used := np.unique(found["atom"])):
        own = found["atom"] == atom
        ax.scatter(across[own], up[own], area[own], f"C{atom}", label=f"atom {atom}", zorder=3)
    if 0 < len(used) <= 10:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def convergence(
    history: Mapping[str, ArrayLike], x: str = "iteration", ax: Axes | None = None, **line: Any
) -> Axes:
    """Draw the objective of a ``history_`` against "iteration" or "seconds", as in Figure 5.

    Further keywords, such as ``label``, go to `matplotlib.axes.Axes.plot`.
    """
    checks.choice(x, "x", ["iteration", "seconds"])
    objective = np.asarray(history["objective"])
    ax = _axes(ax)
    ax.plot(history[x] if x == "seconds" else np.arange(1, len(objective) + 1), objective, **line)
    ax.set(xlabel=x, ylabel="objective")
    return ax


def _axes(ax: Axes | None) -> Axes:
    import matplotlib.pyplot as plt

    return plt.subplots()[1] if ax is None else ax
