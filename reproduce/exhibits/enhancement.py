"""Figure 8, and what the edge cards say of halos."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from skimage.color import lab2rgb, rgb2lab

from reproduce import data, separation, style, verdicts
from reproduce.mixtures import Mixture
from reproduce.run import Run

_LOOKS: dict[str, style.Line] = {
    "Proposed": style.METHODS["proposed"],
    "sl.enhance": {"color": style.GREEN, "linestyle": "--"},
    "Unsharp masking": {"color": style.VERMILION, "linestyle": "-."},
}


def to_rgb(lab: np.ndarray) -> np.ndarray:
    """`lab2rgb`, without its report of the colours that it clips."""
    with warnings.catch_warnings(action="ignore"):
        return lab2rgb(lab)


def figure8(run: Run, photo: np.ndarray, enhanced: np.ndarray, gain: float) -> None:
    middle = min(photo.shape[:2]) // 3
    pictures = {"Original": photo, "Enhanced": enhanced}
    pictures |= {f"{title}, centre": data.centre(x, middle) for title, x in pictures.items()}
    numbers = {"lightness_change_rms": [np.std((rgb2lab(enhanced) - rgb2lab(photo))[..., 0])]}
    caption = f"The texture of a stand-in for Flower, times {gain:g}. {data.credit('Dahlia')}."
    fig = style.panels(pictures, 2 if middle > 100 else 4)
    run.figure(fig, "figure8", caption, numbers, pixels=False, paper="Figure 8")


def halos(
    run: Run,
    cards: dict[tuple[str, int], Mixture],
    results: dict[tuple[str, int], dict[str, np.ndarray]],
    gain: float,
) -> None:
    """Score each method's result on each card, draw our worst, and give the two verdicts."""
    rows = {
        (*key, method): separation.rim_scores(picture, cards[key])
        for key, pictures in results.items()
        for method, picture in pictures.items()
    }
    scores = pd.DataFrame(rows).T.rename_axis(["texture", "card", "method"])
    ours = scores.xs("Proposed", level="method")
    key = ours["overshoot %"].round(1).idxmax()
    _profile(run, cards[key], results[key], scores)

    extremes = {"texture gain": "min", "overshoot %": "max", "reversal %": "max"}
    worst = scores.groupby(["method", "texture"], sort=False).agg(extremes)
    caption = "Each method's worst card, by where the texture lies."
    run.table(worst, "edge_scores", caption, shown=worst.map("{:.1f}".format))

    # Doing nothing has no halo either, so a method must also amplify the texture.
    amplified = ours["texture gain"].median() >= 1 + (gain - 1) / 2
    apart, touching = worst["overshoot %"]["Proposed"][["apart", "touching"]]
    unsharp = worst["overshoot %"]["Unsharp masking"].max()
    run.claim(
        "Enhancement has no halos",
        where="Figure 8",
        published="a picture only",
        rule="overshoot below 5% on every card, at half the asked gain or more",
        measured=f"on test cards an edge overshoots by up to {apart:.1f}%, or {touching:.1f}% if "
        f"texture touches it (unsharp masking: {unsharp:.0f}%)",
        holds=verdicts.throughout(ours["overshoot %"] < 5) if amplified else verdicts.INCONCLUSIVE,
    )
    run.claim(
        "Enhancement has no gradient reversals",
        where="Figure 8",
        published="a picture only",
        rule="below 1% on every card",
        measured=f"a rising edge falls by at most {ours['reversal %'].max():.1f}% of its height",
        holds=verdicts.throughout(ours["reversal %"] < 1) if amplified else verdicts.INCONCLUSIVE,
    )


def _profile(
    run: Run, card: Mixture, pictures: dict[str, np.ndarray], scores: pd.DataFrame
) -> None:
    fig = plt.figure(figsize=(style.WIDTH, 4.8))
    grid = fig.add_gridspec(2, len(pictures), height_ratios=[1, 1.7])
    ax = fig.add_subplot(grid[1, :])
    step = separation.across_edge(card.image, card)
    distance = np.arange(len(step)) - len(step) // 2
    ax.plot(distance, step, color=style.GRAY, linewidth=4, alpha=0.5, label="Original")
    for column, (method, picture) in enumerate(pictures.items()):
        style.show(fig.add_subplot(grid[0, column]), picture, method)
        ax.plot(distance, separation.across_edge(picture, card), label=method, **_LOOKS[method])
    ax.set(xlabel="pixels from the edge", ylabel="mean gray level")
    ax.legend(loc="lower right", ncols=2)
    caption = "The card on which the proposed method overshoots most, and its mean profile."
    run.figure(fig, "edge_profile", caption, scores, pixels=False)
