"""Table 2 and Figure 6."""

import numpy as np
import pandas as pd
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

import slicelib as sl
from reproduce import data, masks, published, style, training, verdicts
from reproduce.cache import cached
from reproduce.inpainting import psnr
from reproduce.run import Run

_HEADS = {
    "heide": "Heide et al.",
    "proposed": "Proposed",
    "image_specific": "Image specific",
    "biharmonic": "Biharmonic",
}
_SOLVERS = {"heide": "Heide's solver", "proposed": "slice solver", "converged": "near convergence"}
_PUBLISHED = pd.DataFrame(published.TABLE2)
_NO_RIVAL = "SPORCO is not installed"


def _decimals(run: Run) -> str:
    """A small run's numbers are stored in the notebook, and must hold on other machines."""
    return ".1f" if run.small else ".2f"


def tuning(run: Run, grids: dict[str, dict[float, float]]) -> None:
    table = pd.DataFrame(grids).sort_index().rename_axis("λ")
    shown = table.map(lambda value: "" if np.isnan(value) else f"{value:{_decimals(run)}}")
    caption = "Mean PSNR in dB on the tuning crops. Compare within a column."
    run.table(table, "inpainting_tuning", caption, shown=shown.rename(columns=_HEADS))


def table2(run: Run, scores: pd.DataFrame, copies: pd.DataFrame) -> None:
    """On the paper's whole images, each published value stands in brackets beside ours."""
    if missing := training.left_out():
        print(missing)
    table = pd.concat([scores, scores.mean().to_frame("mean").T, copies]).rename_axis("image")
    shown = table.map(lambda value: f"{value:{_decimals(run)}}")
    caption = "PSNR in dB with half the pixels missing."
    if _comparable(run):
        printed = pd.concat([_PUBLISHED, _PUBLISHED.mean().to_frame("mean").T])
        for method in printed.columns.intersection(table.columns):
            shown.loc[printed.index, method] += printed[method].map(" ({:.2f})".format)
        table = table.join(printed.add_suffix("_published"))
        side = 256 if copies.empty else 512
        caption += f" Published values are in brackets. Peppers is the {side}-pixel copy."
    caption += " Biharmonic interpolation learns nothing, and is not in the paper."
    run.table(table, "table2", caption, paper="Table 2", shown=shown.rename(columns=_HEADS))


def _comparable(run: Run) -> bool:
    return run.source == "paper" and not run.small


def crossed(run: Run, scores: dict[str, pd.DataFrame]) -> None:
    """For each dictionary, the PSNR of each image through each solver."""
    numbers = pd.concat(scores, names=["dictionary"])
    means = numbers.groupby("dictionary", sort=False).mean().rename(columns=_SOLVERS)
    caption = (
        "Table 2's dictionaries and solvers, crossed: mean PSNR in dB on central crops. "
        "Both dictionaries had the same number of training iterations."
    )
    shown = means.map(lambda value: f"{value:{_decimals(run)}}")
    run.table(numbers, "table2_crossed", caption, shown=shown)


def _lead(run: Run, leads: pd.Series, chance: float) -> str:
    mean = f"{leads.mean():+{_decimals(run)}} dB"
    if not np.isfinite(chance):
        return mean
    won, lost = (leads > chance).sum(), (leads < -chance).sum()
    return f"{mean}, winning {won} and losing {lost} of {len(leads)} images"


def table2_claims(
    run: Run, scores: pd.DataFrame, draws: pd.DataFrame, by_dictionary: list[pd.Series]
) -> None:
    """``draws`` has a row for each mask.

    ``by_dictionary`` has the slice solver's scores with each seed's atoms, and last with Heide's.
    """
    run.table(draws, "inpainting_masks", "One image under several masks.")
    measured, verdict = _NO_RIVAL, verdicts.UNTESTABLE
    if "heide" in scores:
        leads = scores["proposed"] - scores["heide"]
        chance = verdicts.spread(draws["proposed"] - draws["heide"])
        same_solver = pd.concat(by_dictionary[:-1], axis=1).sub(by_dictionary[-1], axis=0)
        lead = same_solver.mean(axis=None)
        doubt = max(
            verdicts.spread(same_solver.mean()), verdicts.interval(same_solver.mean(axis=1))
        )
        verdict = verdicts.agreed(verdicts.over_images(leads, chance), verdicts.beyond(lead, doubt))
        measured = (
            f"{_lead(run, leads, chance)}, against SPORCO's version; with one solver and equal "
            f"training, {lead:+{_decimals(run)}}" + f" ± {doubt:.2f}" * bool(np.isfinite(doubt))
        )
    run.claim(
        "The method inpaints better than Heide's",
        where="Table 2",
        published=_lead(run, _PUBLISHED["proposed"] - _PUBLISHED["heide"], 0),
        rule="ahead as run, over masks, and with one solver, over seeds and images",
        measured=measured,
        holds=verdict,
    )

    leads = scores["image_specific"] - scores["proposed"]
    chance = verdicts.spread(draws["image_specific"] - draws["proposed"])
    margin = f" by more than the masks' spread of {chance:.2f}" * bool(np.isfinite(chance))
    run.claim(
        "Training on the damaged image helps",
        where="Table 2",
        published=_lead(run, _PUBLISHED["image_specific"] - _PUBLISHED["proposed"], 0),
        rule="ahead on average, with more wins than losses, over masks",
        measured=_lead(run, leads, chance) + margin * (not run.small),
        holds=verdicts.over_images(leads, chance),
    )

    rows = ["proposed", "image_specific"]
    measured, reached = "needs the paper's whole images", None
    if _comparable(run):
        gaps = (scores[rows] - _PUBLISHED[rows]).drop("Peppers")
        reached = bool(gaps.mean().min() >= -0.1 and gaps.min(axis=None) >= -0.6)
        measured = "they average {:+.2f} and {:+.2f} dB from the published, ".format(*gaps.mean())
        measured += f"at worst {gaps.min(axis=None):+.2f} on {gaps.min(axis=1).idxmin()}"
    run.claim(
        "The paper's own two rows can be reached",
        where="Table 2",
        published="means of {:.2f} and {:.2f} dB".format(*_PUBLISHED[rows].drop("Peppers").mean()),
        rule="without Peppers, no mean 0.1 dB lower and no entry 0.6",
        measured=measured,
        holds=reached,
    )
    run.claim(
        "Heide et al.'s code cannot train on a whole image",
        where="Section 6.2",
        published="a footnote",
        rule="needs their MATLAB code",
        measured="not run",
        holds=None,
    )


def figure6(
    run: Run,
    name: str,
    image: np.ndarray,
    found: list[dict[tuple[str, str], np.ndarray]],
    seed: int,
    zoom: int,
) -> None:
    """The estimates under each mask, on the square where interpolation errs most."""
    zoom = min(zoom, *image.shape)
    errors = ndimage.uniform_filter((image - found[0]["biharmonic", name]) ** 2, zoom)
    inside = errors[zoom // 2 :, zoom // 2 :][: len(image) - zoom + 1, : image.shape[1] - zoom + 1]
    top, left = np.unravel_index(inside.argmax(), inside.shape)
    crop = np.s_[top : top + zoom, left : left + zoom]
    zoomed = pd.DataFrame(
        {method: psnr(image[crop], estimate[crop]) for (method, _), estimate in one.items()}
        for one in found
    ).rename_axis("mask")

    order = [method for method in published.FIGURE6 if method in zoomed]
    damaged = image * ~masks.scattered(image.shape, seed)
    pictures = {name: image, "The crop": image[crop], "Half of its pixels": damaged[crop]}
    for method in order:
        pictures[f"{_HEADS[method]}, {zoomed[method][0]:.1f} dB"] = found[0][method, name][crop]
    fig = style.panels(pictures, 3, limit=np.quantile(np.abs(image[crop]), 0.99))
    caption = "A crop of Barbara, contrast normalized."
    if run.source == "open":
        caption = "In Barbara's place, an open photograph on which we drew stripes as fine as hers."
    run.figure(fig, "figure6", caption, zoomed, pixels=True, paper="Figure 6")

    steps = zoomed[order].diff(axis=1).iloc[:, 1:]
    values = ", ".join(f"{zoomed[method].mean():.1f}" for method in order)
    printed = ", ".join(map(str, published.FIGURE6.values()))
    run.claim(
        "Heide et al., proposed and image specific rise in that order",
        where="Figure 6",
        published=f"{printed} dB",
        rule="each step is a gain, over masks",
        measured=f"{values} dB on {name}" + f" (published: {printed})" * _comparable(run),
        holds=verdicts.of_all(*steps.apply(verdicts.over_repeats)) if "heide" in order else None,
    )


def photograph(run: Run, size: int, seed: int) -> None:
    """`sl.inpaint` beside biharmonic interpolation, on four kinds of damage around a cat's eye."""
    photo = data.centre(data.photograph("Chelsea", gray=False)[:230, 55:285], size)
    rows: list[dict[str, np.ndarray]] = [{}, {}, {}]
    numbers = {}
    for kind, draw in masks.KINDS.items():
        mask = draw(photo.shape, seed)
        rows[0][kind.capitalize()] = damaged = np.where(mask[..., None], 1, photo)
        results = {
            "biharmonic": inpaint_biharmonic(damaged, mask, channel_axis=-1),
            "inpaint": cached(sl.inpaint)(damaged, mask, channel_axis=-1),
        }
        numbers[kind] = {method: psnr(photo, result) for method, result in results.items()}
        for row, (method, result) in zip(rows[1:], results.items(), strict=True):
            row[f"{method}, {kind}: {numbers[kind][method]:.1f} dB"] = result
    fig = style.panels(rows[0] | rows[1] | rows[2], len(masks.KINDS))
    for ax in fig.axes:
        ax.title.set_fontsize(9)
    caption = "Four kinds of damage, filled by biharmonic interpolation and by sl.inpaint. "
    caption += f"{data.credit('Chelsea')}."
    table = pd.DataFrame(numbers).T.rename_axis("damage")
    run.figure(fig, "inpainting_photograph", caption, table, pixels=False)
