"""Table 1: images of any size, the timings' picture, and the claims on cost."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import slicelib as sl
from reproduce import data, published, style, training, verdicts
from reproduce.cache import cached
from reproduce.run import Run

_VARIABLES = {"N": "pixels N", "m": "atoms m", "n": "samples in an atom n", "I": "images I"}


def patchworks(source: str, count: int, side: int, seed: int, tile: int = 20) -> list[np.ndarray]:
    """Images made of small tiles of the training images, so that only their size varies."""
    whole = np.stack([sl.normalize_contrast(x) for x in data.training_set(source)])
    tiles = whole.reshape(10, 100 // tile, tile, -1, tile).swapaxes(2, 3).reshape(-1, tile, tile)
    across = -(-side // tile)
    chosen = tiles[np.random.default_rng(seed).integers(len(tiles), size=(count, across, across))]
    return list(chosen.swapaxes(2, 3).reshape(count, across * tile, -1)[:, :side, :side])


def operations(run: Run, terms: dict[str, float], empty: float) -> None:
    """Each term's count, with the bold one first, and the share of needles that are empty."""
    shares = pd.Series(terms, name="share").rename_axis("term") / sum(terms.values())
    shown = shares.map("{:.1%}".format).to_frame()
    run.table(shares, "operations", "Algorithm 1's terms of Table 1, counted.", shown=shown)
    run.claim(
        "The term I N n m dominates",
        where="Table 1",
        published=published.TABLE1["proposed"],
        rule="it exceeds all others together",
        measured=f"it is {shares.iloc[0]:.0%} of the operations, with {empty:.0%} of needles empty",
        holds=shares.iloc[0] > 0.5,
    )


def separable_claim(run: Run, apart: sl.Code, batched: sl.Code) -> None:
    scale = np.abs(batched.maps()).max()
    same = np.allclose(apart.maps(), batched.maps(), rtol=0, atol=1e-4 * scale)
    run.claim(
        "The pursuits are independent, so they parallelize",
        where="Section 4",
        published="trivial to parallelize",
        rule="one job a slice gives the batched code",
        measured=f"{batched.needles.shape[0]} jobs {'agree' if same else 'differ'}",
        holds=same and scale > 0,
        any_size=True,
    )


def sweep(
    seconds: cached[float], base: tuple[int, int, int, int], factors: list[float], n_repeats: int
) -> pd.DataFrame:
    """Call ``seconds(method, repeat, I, side, m, width)``, varying one size of ``base`` at a time.

    The sweep over N is repeated, and the Fourier method joins it up to the base size.
    """
    rows = []
    for variable, index, power in ("N", 1, 2), ("m", 2, 1), ("n", 3, 2), ("I", 0, 1):
        for length in sorted({max(1, round(base[index] * f ** (1 / power))) for f in factors}):
            sizes = *base[:index], length, *base[index + 1 :]
            runs = [("proposed", repeat) for repeat in range(n_repeats if variable == "N" else 1)]
            if variable == "N" and length <= base[index] and training.rivals():
                runs.append(("heide", 0))
            for method, repeat in runs:
                timed = seconds.timed(method, repeat, *sizes)
                rows.append((method, variable, length**power, repeat, timed.value, timed.cached))
    return pd.DataFrame(
        rows, columns=["method", "variable", "value", "repeat", "seconds", "cached"]
    )


def table1(run: Run, times: pd.DataFrame) -> None:
    """The times of `sweep`."""
    stale = " (cached timings)" * bool(times["cached"].any())
    fig, axes = plt.subplots(1, 4, sharey=True, figsize=(style.WIDTH, 3.6))
    medians = times.groupby(["variable", "method", "value"])["seconds"].median()
    for ax, (variable, name) in zip(axes, _VARIABLES.items(), strict=True):
        for method, curve in medians[variable].groupby("method"):
            line = style.METHODS[method]
            ax.loglog(curve[method], marker="o", label=training.LABELS[method], **line)
        ours = medians[variable, "proposed"]
        x = ours.index.to_numpy()
        ax.loglog(x, 0.6 * ours.iloc[-1] * x / x[-1], color=style.GRAY, lw=0.8, label="slope 1")
        ax.set_xticks(x[::2], [f"{value:,}" for value in x[::2]], size=8)
        ax.set_xticks([], minor=True)
        ax.set_xlabel(name)
    axes[0].set_ylabel("seconds an iteration")
    fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    caption = f"The paper counts operations; this is the time of a learning iteration{stale}."
    run.figure(fig, "table1", caption, times, pixels=False, paper="Table 1")


def growth_claims(run: Run, times: pd.DataFrame, slopes: pd.Series) -> None:
    """``slopes`` are Algorithm 1's exponents, by variable and repeat."""
    stale = " (cached timings)" * bool(times["cached"].any())
    in_N = slopes["N"].to_numpy()
    others = ", ".join(f"{slopes[v].mean():.1f} in {v}" for v in ("I", "m", "n"))
    # Below 0.8 the timings measure overhead, and so say nothing about growth.
    verdict = verdicts.over_repeats(1.25 - in_N) if in_N.mean() > 0.8 else verdicts.INCONCLUSIVE
    run.claim(
        "An iteration is linear in N",
        where="Table 1",
        published=published.TABLE1["proposed"],
        rule="an exponent from 0.8 to 1.25, over repeats",
        measured=f"our code's exponent is {verdicts.with_spread(in_N, '.2f', ' in N')}, "
        f"{others}{stale}",
        holds=verdict,
    )
    by_size = times[times["variable"] == "N"].pivot_table("seconds", "value", "method").dropna()
    measured = "timings cannot see a logarithm"
    if "heide" in by_size:
        ratio = by_size["heide"].iloc[-1] / by_size["proposed"].iloc[-1]
        measured += f"; SPORCO's iteration takes {ratio:.0f} times as long{stale}"
    run.claim(
        "The Fourier iteration grows as N log N",
        where="Table 1",
        published=published.TABLE1["heide"],
        rule="needs exponents to better than 0.1",
        measured=measured,
        holds=None,
    )


def sampling_claim(run: Run, literal: list[float], screened: float) -> None:
    """The sampled run's share of the full one's time, with a pursuit at every slice and without."""
    mu = published.SUBSAMPLE
    run.claim(
        "A share μ of the slices costs μ",
        where="Section 4, Table 1",
        published=f"μ {published.TABLE1['proposed']}",
        rule="at most 1.5 μ of the time, over repeats",
        measured=f"μ = {mu} takes {verdicts.with_spread(literal, '.2f', ' of the time')} with LARS "
        f"at every slice, but {screened:.2f} in our code, which skips most already",
        holds=verdicts.over_repeats(1.5 * mu - np.array(literal)),
    )
