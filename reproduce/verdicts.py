"""The five verdicts on a claim of the paper, and the rules that turn a comparison into one.

A *lead* is a measurement signed so that a positive value is what the paper says.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

HOLDS, FAILS, INCONCLUSIVE = "holds", "does not hold", "inconclusive"
ERRATUM, UNTESTABLE = "erratum", "cannot be tested"
ALL = (HOLDS, FAILS, INCONCLUSIVE, ERRATUM, UNTESTABLE)


def beyond(lead: float, spread: float) -> str:
    """A lead decides only if it exceeds the spread that chance gives it. A tie decides nothing."""
    return HOLDS if lead > spread else FAILS if lead < -spread else INCONCLUSIVE


def spread(repeats: ArrayLike) -> float:
    """The range of a measurement over seeds, masks or repeats. One run leaves it unbounded."""
    values = np.asarray(repeats, float)
    return float(np.ptp(values)) if values.size > 1 else np.inf


def with_spread(repeats: ArrayLike, form: str, unit: str = "") -> str:
    """The mean and its `spread` in words, such as "+0.4 dB (spread 0.1)" for ``form="+.1f"``."""
    width = spread(repeats)
    margin = f"spread {width:{form.lstrip('+')}}" if np.isfinite(width) else "one run"
    return f"{np.mean(np.asarray(repeats)):{form}}{unit} ({margin})"


def over_repeats(leads: ArrayLike) -> str:
    """The mean lead of one experiment, against its range over a few repeats."""
    return beyond(float(np.mean(np.asarray(leads))), spread(leads))


def interval(leads: ArrayLike) -> float:
    """Half the width of the 95% confidence interval of the mean over independent cases."""
    values = np.asarray(leads, float)
    if values.size < 2:
        return np.inf
    return float(stats.t.ppf(0.975, values.size - 1) * stats.sem(values))


def over_images(leads: ArrayLike, chance: float) -> str:
    """For a claim about a table of images, which need not be true of each of them.

    It holds if the mean lead exceeds ``chance``, and more images are won than lost by that much.
    The mirror image of that refutes it.
    """
    values = np.asarray(leads, float)
    won, lost = values > chance, values < -chance
    if values.mean() > chance and won.sum() > lost.sum():
        return HOLDS
    return FAILS if values.mean() < -chance and lost.sum() > won.sum() else INCONCLUSIVE


def throughout(passed: ArrayLike) -> str:
    """For a claim about every case: it holds if all pass, and does not if most fail."""
    share = np.mean(np.asarray(passed, bool))
    return HOLDS if share == 1 else FAILS if share < 0.5 else INCONCLUSIVE


def agreed(*verdicts: str) -> str:
    """The verdict that several tests of one claim share; inconclusive if they differ."""
    return verdicts[0] if len(set(verdicts)) == 1 else INCONCLUSIVE


def of_all(*verdicts: str) -> str:
    """The verdict on a claim with several parts, each of which must hold."""
    return FAILS if FAILS in verdicts else agreed(*verdicts)
