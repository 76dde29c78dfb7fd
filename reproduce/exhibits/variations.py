"""Other pursuits and updates, and the non-zeros of each location."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

import slicelib as sl
from reproduce import style, verdicts
from reproduce.run import Run

Pair = tuple[str, str]  # a pursuit and an update


def tools(
    run: Run, baseline: np.ndarray, atoms: dict[Pair, np.ndarray], gains: dict[Pair, list[float]]
) -> None:
    """The first seed's atoms, and each seed's gain over no update, in percent."""
    fig, axes = plt.subplots(2, 1 + len(atoms) // 2, figsize=(style.WIDTH, 4.4), dpi=150)
    for ax, (pair, learned) in zip(axes[:, 1:].flat, atoms.items(), strict=True):
        sl.plot.atoms(learned, ax).set_title("{} + {}\n{:.1f}%".format(*pair, np.mean(gains[pair])))
    sl.plot.atoms(baseline, axes[0, 0]).set_title("no update")
    axes[1, 0].axis("off")
    table = pd.DataFrame(gains).T.rename_axis(["pursuit", "update"])
    caption = "The atoms of each pursuit and update, and how far they lower the objective."
    run.figure(fig, "pursuits_and_updates", caption, table.add_prefix("seed_"), pixels=True)

    for pursuit, claim, where in [
        ("lars", "K-SVD, MOD, online learning or trainlets can update the atoms", "Section 3.1"),
        ("omp", "OMP can be the pursuit", "Section 6"),
    ]:
        rows = table.loc[pursuit]
        widest = rows.apply(verdicts.spread, axis=1).max()
        run.claim(
            claim,
            where=where,
            published="stated",
            rule="each update beats none, over seeds",
            measured=f"gains of {rows.mean(axis=1).min():.0f} to {rows.mean(axis=1).max():.0f}%"
            + f" (spread up to {widest:.1f})" * bool(np.isfinite(widest)),
            holds=verdicts.of_all(*rows.apply(verdicts.over_repeats, axis=1)),
        )


def _counts(ax: Axes, counts: np.ndarray, title: str, most: int) -> AxesImage:
    ax.set(title=title, xticks=[], yticks=[])
    return ax.imshow(counts, cmap=plt.get_cmap("viridis", most + 1), vmin=-0.5, vmax=most + 0.5)


def nonzeros(
    run: Run, X: np.ndarray, counts: np.ndarray, density: np.ndarray, detail: np.ndarray, r: float
) -> None:
    """The non-zeros, their local mean, the local energy, and the last two's rank correlation."""
    fig, axes = plt.subplots(1, 4, figsize=(style.WIDTH, 2.3))
    style.show(axes[0], X, "image", limit=3)
    image = _counts(axes[1], counts, "non-zeros in a needle", counts.max())
    fig.colorbar(image, ticks=range(counts.max() + 1), shrink=0.8)
    for ax, values, title in [(axes[2], density, "their local mean"), (axes[3], detail, "energy")]:
        ax.set(title=title, xticks=[], yticks=[])
        fig.colorbar(ax.imshow(values, cmap="viridis"), shrink=0.8)
    numbers = pd.Series(np.bincount(counts.ravel()), name="needles").rename_axis("nonzeros")
    caption = "Where Algorithm 1 spends its non-zeros, at one λ."
    run.figure(fig, "nonzeros_per_location", caption, numbers, pixels=True)
    run.claim(
        "The non-zeros follow the local complexity",
        where="Section 3.1",
        published="stated",
        rule="a rank correlation with local energy above 0.5",
        measured=f"{r:.2f}",
        holds=r > 0.5,
    )


def limits(run: Run, results: dict[str, tuple[np.ndarray, np.ndarray]], limit: np.ndarray) -> None:
    """Reconstructions and non-zeros: without a limit, with ``limit``, and with a map of λ."""
    most = max(counts.max() for _, counts in results.values())
    fig, axes = plt.subplots(2, len(results), figsize=(style.WIDTH, 5.6))
    rows = []
    for (above, below), (title, (fitted, counts)) in zip(axes.T, results.items(), strict=True):
        style.show(above, fitted, title, limit=3)
        image = _counts(below, counts, "", most)
        rows += [(title, *pair) for pair in enumerate(np.bincount(counts.ravel()))]
    fig.colorbar(image, ax=axes[1], ticks=range(most + 1), label="non-zeros", shrink=0.9)
    numbers = pd.DataFrame(rows, columns=["setting", "nonzeros", "needles"])
    caption = "Reconstructions above the non-zeros of their needles."
    run.figure(fig, "sparsity_per_location", caption, numbers, pixels=True)

    (_, free), (_, limited), _ = results.values()
    asked = np.unique(limit).tolist()
    reached = [limited[limit == k].max() for k in asked]
    run.claim(
        "Each location can have its own sparsity",
        where="Section 4",
        published="stated",
        rule="limits of 0, 1 and 3 bind and are kept",
        measured=f"at most {', '.join(map(str, reached))}",
        holds=reached == asked and bool((free > limit).any()),
        any_size=True,
    )
