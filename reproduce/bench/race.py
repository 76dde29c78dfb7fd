"""A race: every method runs until its objective is down to one target, or until it is stopped."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from reproduce.bench import inputs
from reproduce.bench.harness import Bench
from reproduce.bench.process import Figures, P
from reproduce.bench.results import RATIOS, Bound, Cell

NEEDS_SPORCO = "it is not installed; the `rivals` extra has it"
_ROUNDING = 1e-5  # in float32, between a solver's own objective and the common one
_LONG = 3.0  # seconds; a run this long is not repeated


def median(function: Callable[P, Figures], *args: P.args, **kwargs: P.kwargs) -> Figures:
    """The middle one of three runs by their "seconds", or the first if it is long."""
    first = function(*args, **kwargs)
    if first["seconds"] > _LONG:
        return first
    runs = [first, function(*args, **kwargs), function(*args, **kwargs)]
    return sorted(runs, key=lambda out: out["seconds"])[1]


def end_of(history: Mapping[str, np.ndarray]) -> Figures:
    """The last entries of a rival's history."""
    last = {key: values[-1] for key, values in history.items()}
    return last | {"iterations": len(history["objective"])}


def arrived(out: Figures, target: float) -> bool:
    return out["objective"] <= target * (1 + _ROUNDING)


def seconds(out: Figures, target: float) -> Cell:
    """The time to the target: only a bound, for a method that was stopped short."""
    return out["seconds"] if arrived(out, target) else Bound(">", out["seconds"])


def speedup(ours: Figures, rival: Figures, target: float) -> Cell:
    """The rival's time to the target divided by ours, as far as it is known."""
    ratio = rival["seconds"] / ours["seconds"]
    if arrived(ours, target):
        return ratio if arrived(rival, target) else Bound(">", ratio)
    return Bound("<", ratio) if arrived(rival, target) else math.nan


def compare(
    bench: Bench, task: str, ours: dict[str, Figures], rivals: dict[str, Figures], target: float
) -> None:
    """Add a row to the page's table of ratios, against the fastest rival that ran.

    A rival that was stopped sooner than any other arrived might still have won, so it counts.
    """
    times = {name: out["seconds"] for name, out in rivals.items() if not math.isnan(out["seconds"])}
    if not times:
        return
    fastest = min(times, key=times.__getitem__)
    row: dict[str, Cell] = {"rival": fastest, "its seconds": seconds(rivals[fastest], target)}
    for name in reversed(inputs.SOLVERS.values()):
        row[name] = speedup(ours[name], rivals[fastest], target)
    bench.table(RATIOS, {task: row}, digits=None)
