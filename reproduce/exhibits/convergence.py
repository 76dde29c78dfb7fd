"""Figure 5, and the claims that compare the ways to learn."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from reproduce import published, style, training, verdicts
from reproduce.run import Run
from reproduce.training import Trained
from slicelib import plot

Minima = list[list[float]]  # for each dictionary, on the training images and on others
_NO_RIVALS = "SPORCO is not installed"


def _stale(*runs: Trained) -> str:
    return " (cached timings)" * any(result.cached for result in runs)


def figure5(run: Run, runs: dict[str, Trained]) -> None:
    fig, (by_time, by_step) = plt.subplots(1, 2, figsize=(style.WIDTH, 4.2))
    for method, result in runs.items():
        line = style.METHODS[method]
        plot.convergence(result.history, "seconds", by_time, label=training.LABELS[method], **line)
        plot.convergence(result.history, "iteration", by_step, **line)
    objectives = np.concatenate([result.history["objective"] for result in runs.values()])
    lowest, empty = objectives.min(), runs["proposed"].history["objective"][0]
    stale = _stale(*runs.values())
    by_time.set(xscale="log", yscale="linear", ylim=(0.95 * lowest, 1.05 * empty))
    by_time.set(xlabel="seconds" + stale, title="By time")
    by_step.set(yscale="linear", ylim=(0.99 * lowest, 1.2 * lowest))
    by_step.set_title("By iteration, magnified")
    fig.legend(loc="outside lower center", ncols=3)
    if missing := training.left_out():
        print(missing)

    frames = {method: pd.DataFrame(result.history) for method, result in runs.items()}
    numbers = pd.concat(frames, names=["method", "iteration"]).rename(lambda i: i + 1, level=1)
    on = "Fruit" if run.source == "paper" else "open photographs"
    caption = (
        f"Learning on {on} from the same patches{stale}. "
        "The rivals are SPORCO's, tuned, and not the paper's runs."
    )
    run.figure(fig, "figure5", caption, numbers, pixels=False, paper="Figure 5")


def faster_claim(run: Run, ours: list[float], theirs: list[float], *timed: Trained) -> None:
    """The seconds to the finish line of each of our seeds, and of each rival."""
    ratios = min(theirs, default=np.nan) / np.array(ours)
    measured = verdicts.with_spread(ratios, ".1f", " times as fast as the faster rival")
    run.claim(
        "Algorithm 1 converges faster",
        where="Figure 5",
        published="faster than both",
        rule="first to the lowest objective that all reach, over seeds",
        measured=measured + _stale(*timed) if theirs else _NO_RIVALS,
        holds=verdicts.over_repeats(np.log(ratios)) if theirs else None,
    )


def stable_claim(run: Run, ours: list[float], theirs: list[float]) -> None:
    """How far each curve climbs, in percent. Less than a hundredth of a percent is a tie."""
    leads = [climb - np.mean(ours) for climb in theirs]
    margin = max(verdicts.spread(ours), 0.01)
    measured = f"its objective's rises add up to {np.mean(ours):.2f}%, and the rivals' to "
    run.claim(
        "Algorithm 1 is more stable",
        where="Figure 5",
        published="more stable than both",
        rule="its objective climbs less than each rival's",
        measured=measured + " and ".join(f"{c:.2f}%" for c in theirs) if theirs else _NO_RIVALS,
        holds=verdicts.of_all(*(verdicts.beyond(x, margin) for x in leads)) if theirs else None,
    )


def model_claim(run: Run, ours: Minima, equally_trained: Minima, theirs: Minima) -> None:
    """The verdict needs a lead as the paper trains, and also after only the rivals' iterations."""
    measured, verdict = _NO_RIVALS, verdicts.UNTESTABLE
    if theirs:
        best = np.min(theirs, axis=0)
        leads = 100 * (1 - np.hstack([ours / best, equally_trained / best])).T
        verdict = verdicts.agreed(*map(verdicts.over_repeats, leads))
        measured = (
            "against the better rival's, its atoms gain {:+.1f}% on training images and {:+.1f}% "
            "on others; after equal iterations, {:+.1f}% and {:+.1f}%".format(*leads.mean(axis=1))
        )
        if len(ours) > 1:
            measured += f" (spreads up to {max(map(verdicts.spread, leads)):.1f})"
    run.claim(
        "Algorithm 1 learns a better model",
        where="Section 1, Figure 5",
        published="stated",
        rule="a lower minimum in all four comparisons, over seeds",
        measured=measured,
        holds=verdict,
    )


def sampling_claim(run: Run, excess: list[float]) -> None:
    """How many percent higher the sampled run ends, for each seed."""
    run.claim(
        f"{published.SUBSAMPLE:.0%} of the slices suffice",
        where="Figure 5",
        published="shown by a curve",
        rule="ends less than 2% higher, over seeds",
        measured=f"the objective differs by {verdicts.with_spread(excess, '+.1f', '%')}",
        holds=verdicts.over_repeats(2 - np.array(excess)),
    )


def rho(run: Run, sweep: dict[float, Trained]) -> None:
    curves = {f"ρ = {value:.3g}": result.history["objective"] for value, result in sweep.items()}
    numbers = pd.DataFrame(curves).rename(lambda i: i + 1).rename_axis("iteration")
    best = numbers.iloc[-1].min()
    fig, ax = plt.subplots()
    dashes = (":", "--", "-", "-.", (0, (5, 1)))
    for index, label in enumerate(numbers):
        ax.plot(numbers[label], label=label, linestyle=dashes[index % len(dashes)])
        print(f"{label:<10} ends {numbers[label].iloc[-1] / best - 1:4.0%} above the best")
    ax.set(xlabel="iteration", ylabel="objective", ylim=(0.95 * best, 1.05 * numbers.iloc[0].max()))
    ax.locator_params(axis="x", integer=True)
    fig.legend(loc="outside right center")
    run.figure(fig, "rho", "Algorithm 1's objective for several ρ.", numbers, pixels=False)
