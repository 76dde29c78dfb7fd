"""Figure 7, and the scores on mixtures whose parts are known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import slicelib as sl
from reproduce import data, mixtures, separation, style, verdicts
from reproduce.mixtures import Mixture
from reproduce.run import Run

_RIVALS = ["Ono", "Zhang–Patel style"]


def example(run: Run, mixture: Mixture, parts: sl.Separation) -> None:
    psnr = mixtures.psnr(parts.cartoon, mixture.cartoon)
    pictures = {
        "Image $X$": mixture.image,
        "True cartoon": mixture.cartoon,
        "True texture": 0.5 + 2 * mixture.texture,
        "Learned atoms $D_L$": sl.plot.mosaic(parts.atoms),
        f"Cartoon $X_C$, {psnr:.1f} dB": parts.cartoon,
        r"Texture $D\Gamma$": 0.5 + 2 * parts.coded,
    }
    caption = "A generated mixture, separated by the paper's method."
    run.figure(
        style.panels(pictures, 3), "separation_example", caption, [{"psnr": psnr}], pixels=False
    )


def figure7(
    run: Run, images: dict[str, np.ndarray], ours: list[sl.Separation], onos: list[np.ndarray]
) -> None:
    """Each image with our atoms and parts, and Ono's. A texture is all that its cartoon leaves."""
    fig = plt.figure(figsize=(style.WIDTH, 2.1 * style.WIDTH / 3), dpi=120)
    if len(images) > 1:  # side by side, as in the paper, with a pixel for each of theirs
        fig.set(size_inches=(style.WIDTH, 3.3 * style.WIDTH / (2 * len(images))), dpi=180)
    axes = fig.subplots(3, 2 * len(images)) if len(images) > 1 else fig.subplots(2, 3).T
    numbers = []
    for index, ((name, image), parts, cartoon) in enumerate(
        zip(images.items(), ours, onos, strict=True)
    ):
        top, *rows = axes[:, 2 * index : 2 * index + 2]
        style.show(top[0], image, name)
        style.show(top[1], sl.plot.mosaic(parts.atoms), "Atoms")
        for row, method, found in zip(
            rows, ("Our", "Ono's"), (parts.cartoon, cartoon), strict=True
        ):
            style.show(row[0], found, f"{method} cartoon")
            style.show(row[1], image - found, f"{method} texture", limit=0.2)
        deviations = {"proposed": np.std(parts.texture), "ono": np.std(image - cartoon)}
        numbers.append({"image": name} | {f"{k}_texture_std": v for k, v in deviations.items()})
    caption = "The paper's method with 100 atoms, and Ono et al.'s at their default weight."
    run.figure(fig, "figure7", caption, numbers, pixels=True, paper="Figure 7")


def scores(
    run: Run, grids: dict[str, dict[str, dict[float, float]]], found: dict[str, pd.DataFrame]
) -> None:
    """The tuning grids by kind and method, and each kind's PSNR by mixture and method."""
    tuning = [
        (kind, method, *point)
        for kind in grids
        for method, grid in grids[kind].items()
        for point in grid.items()
    ]
    table = pd.DataFrame(tuning, columns=["textures", "method", "weight", "psnr"])
    run.table(table, "separation_tuning", "Mean PSNR on the tuning mixtures.")
    numbers = pd.concat(found, names=["textures", "mixture"])
    shown = numbers.groupby("textures", sort=False).mean().map("{:.1f}".format)
    caption = "Mean PSNR in dB of the cartoons of mixtures, at each method's tuned weight."
    run.table(numbers, "separation_scores", caption, shown=shown)

    said, by_kind = [], []
    for kind, one in found.items():
        leads = one["Proposed"] - one[one[_RIVALS].mean().idxmax()]
        margin = verdicts.interval(leads)
        by_kind.append(verdicts.beyond(leads.mean(), margin))
        said.append(f"{leads.mean():+.1f} ± {margin:.1f} dB on {kind} textures")
    over_tv = (found["real"]["Proposed"] - found["real"]["Plain TV"]).mean()
    run.claim(
        "The separation is state of the art",
        where="Abstract, Figure 7",
        published="pictures only",
        rule="ahead of both rivals on both kinds of mixture, with 95% confidence",
        measured=f"against the better rival, as written here, {' and '.join(said)}, "
        f"where its lead over plain TV is {over_tv:+z.1f}",
        holds=verdicts.agreed(*by_kind),
    )
    run.claim(
        "Sakura, Barbara and Cat separate well",
        where="Figure 7",
        published="pictures only",
        rule="needs their true parts",
        measured="their true parts are unknown",
        holds=None,
    )


def mixture_errors(run: Run, mixture: Mixture, weights: dict[str, float]) -> None:
    cartoons = {m: separation.cartoon(m, mixture.image, weight) for m, weight in weights.items()}
    pictures = {"Image": mixture.image} | cartoons | {"True cartoon": mixture.cartoon}
    pictures |= {f"Error: {m}": 0.5 + 8 * (c - mixture.cartoon) for m, c in cartoons.items()}
    numbers = [{method: mixtures.psnr(c, mixture.cartoon) for method, c in cartoons.items()}]
    caption = "A mixture with a real texture: each method's cartoon, and its error magnified. "
    caption += f"{data.credit('Photographer', 'Chelsea', 'Dahlia', 'Brick', 'Tissue')}."
    fig = style.panels(pictures, len(cartoons) + 1)
    run.figure(fig, "separation_errors", caption, numbers, pixels=False)
