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
Gains = dict[Pair, list[float]]  # percent below a run without updates, for each seed


def tools(
    run: Run,
    idle: sl.ConvDictionaryLearning,
    learned: dict[Pair, list[sl.ConvDictionaryLearning]],
    by_l1: Gains,
    by_l0: Gains,
) -> None:
    """The first seed's atoms, and the verdicts. Each pursuit is judged by its own objective."""
    fig, axes = plt.subplots(2, 1 + len(learned) // 2, figsize=(style.WIDTH, 4.4), dpi=150)
    for ax, (pair, models) in zip(axes[:, 1:].flat, learned.items(), strict=True):
        title = "{} + {}\nℓ₁ {:.0f}%".format(*pair, np.mean(by_l1[pair]))
        title += f", ℓ₀ {np.mean(by_l0[pair]):.0f}%" if pair in by_l0 else ""
        sl.plot.atoms(models[0].atoms_, ax).set_title(title)
    sl.plot.atoms(idle.atoms_, axes[0, 0]).set_title("no update")
    axes[1, 0].axis("off")
    table = pd.concat({"l1": pd.DataFrame(by_l1).T, "l0": pd.DataFrame(by_l0).T})
    table = table.rename_axis(["judge", "pursuit", "update"]).add_prefix("seed_").sort_index()
    caption = "The atoms of each pursuit and update, and how far they lower each objective."
    run.figure(fig, "pursuits_and_updates", caption, table, pixels=True)

    lars, omp = table.loc["l1", "lars"], table.loc["l0", "omp"]
    run.claim(
        "K-SVD, MOD, online learning or trainlets can update the atoms",
        where="Section 3.1",
        published="stated",
        rule="each beats no update, over seeds",
        measured=f"gains of {_range(lars)}",
        holds=verdicts.of_all(*lars.apply(verdicts.over_repeats, axis=1)),
    )
    run.claim(
        "OMP can be the pursuit",
        where="Section 6",
        published="stated",
        rule="each update lowers OMP's own objective, over seeds",
        measured=f"gains of {_range(omp)}; by the ℓ₁ objective, {_range(table.loc['l1', 'omp'])}",
        holds=verdicts.of_all(*omp.apply(verdicts.over_repeats, axis=1)),
    )


def _range(gains: pd.DataFrame) -> str:
    """Over all updates and seeds."""
    return f"{round(gains.min(axis=None))} to {round(gains.max(axis=None))}%"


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
