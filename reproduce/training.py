"""The dictionaries of Section 6.1, trained once from the same atoms and shared by the notebooks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import slicelib as sl
from reproduce import data, published
from reproduce.cache import cached
from reproduce.rivals import fourier
from reproduce.rivals.objective import cropped_objective
from slicelib.solvers import starting_atoms

LABELS = {
    "proposed": "Proposed (slice solver)",
    "subsampled": f"Proposed on {published.SUBSAMPLE:.0%} of the slices",
    "working_set": "Working set (not in the paper)",
    "heide": "Heide et al. (SPORCO)",
    "wohlberg": "Wohlberg's AVA-AMS (SPORCO)",
}
EARLY_ITERATION = published.FIGURE4_ITERATIONS[0]
OPTIONS: dict[str, dict[str, Any]] = {
    "proposed": {},
    "subsampled": {"subsample": published.SUBSAMPLE},
    "working_set": {"solver": "working_set"},
}


@dataclass(frozen=True)
class Setting:
    """A learning problem: `n_images` central crops of side `size`, and how long to run.

    The defaults are the paper's. It does not say how long its rivals ran.
    """

    source: str
    n_images: int = published.N_TRAINING_IMAGES
    size: int = 100
    n_atoms: int = published.N_ATOMS
    atom_size: int = published.ATOM_SHAPE[0]
    lam: float = published.LAM
    n_iter: int = published.FIGURE4_ITERATIONS[1]
    rival_iter: int = 80
    dtype: str = "float32"
    seed: int = 0


@dataclass(frozen=True)
class Trained:
    """The last atoms, the history and, for slicelib's solvers, more.

    `objective` is `cropped_objective` at the end, for every method alike. `early_atoms` are those
    after three updates, and `model` is the estimator without its codes.
    """

    atoms: np.ndarray
    history: dict[str, np.ndarray]
    objective: float
    early_atoms: np.ndarray | None = None
    model: Any = None
    cached: bool = False


def setting(source: str, profile: str) -> Setting:
    """The problem of a profile. "quick" is in float64, so that its printed results are portable."""
    if profile == "full":
        return Setting(source)
    if profile == "quick":
        return Setting(source, 4, 64, 36, 9, n_iter=60, rival_iter=30, dtype="float64")
    raise ValueError(f"profile must be 'quick' or 'full'; got {profile!r}")


def methods() -> list[str]:
    """The methods that can run here: the Fourier rivals need SPORCO."""
    return [name for name in LABELS if name in OPTIONS or fourier.available()]


def left_out() -> str:
    """A sentence that names the methods that cannot run here; empty if there are none."""
    missing = " and ".join(LABELS[name] for name in LABELS if name not in methods())
    return missing and f"Left out: {missing}. They need: pip install 'slicelib[rivals]'"


def images(problem: Setting) -> list[np.ndarray]:
    """The contrast-normalized training images."""
    whole = data.training_set(problem.source)
    if not 1 <= problem.n_images <= len(whole):
        raise ValueError(f"n_images must be from 1 to {len(whole)}; got {problem.n_images!r}")
    return [
        data.centre(sl.normalize_contrast(image), problem.size).astype(problem.dtype)
        for image in whole[: problem.n_images]
    ]


def initial_atoms(problem: Setting) -> np.ndarray:
    """The patches of the training images that every method starts from."""
    signals = [image[..., np.newaxis] for image in images(problem)]
    shape, rng = (problem.atom_size,) * 2, np.random.default_rng(problem.seed)
    masks = [None] * len(signals)
    return starting_atoms.initial_atoms(signals, masks, problem.n_atoms, shape, rng)[..., 0]


def train(method: str, problem: Setting, **options: Any) -> Trained:
    """Learn a dictionary, or fetch it from the cache. `options` go to slicelib's estimator."""
    if method not in LABELS:
        raise ValueError(f"method must be one of {', '.join(LABELS)}; got {method!r}")
    # Each side's cache key leaves out the other's iteration count.
    if method in OPTIONS:
        step = _train_local.timed(replace(problem, rival_iter=0), OPTIONS[method] | options)
    else:
        step = _train_fourier.timed(replace(problem, n_iter=0), method, **options)
    return replace(step.value, cached=step.cached)


def seconds_to(history: dict[str, np.ndarray], objective: float) -> float:
    """When a run first got down to `objective`; infinity if it never did."""
    return float(history["seconds"][history["objective"] <= objective].min(initial=np.inf))


@cached
def _train_local(problem: Setting, options: dict[str, Any]) -> Trained:
    signals, start, early = images(problem), initial_atoms(problem), []

    def keep_early_atoms(progress: Any) -> None:
        # The paper's iteration ends with the update; slicelib's next one begins with it.
        if progress.iteration <= EARLY_ITERATION + 1:
            early.append(np.reshape(progress.atoms, start.shape).copy())

    model = sl.ConvDictionaryLearning(
        problem.n_atoms,
        start.shape[1:],
        lam=problem.lam,
        init=start,
        max_iter=problem.n_iter,
        tol=0,
        random_state=problem.seed,
        callback=keep_early_atoms,
        **options,
    ).fit(signals)
    maps = (code.maps() for code in model.codes_)
    objective = cropped_objective(signals, model.atoms_, maps, problem.lam)
    model.set_params(callback=None, init="patches")
    model.codes_ = []
    return Trained(model.atoms_, model.history_, objective, early[-1], model)


@cached
def _train_fourier(problem: Setting, method: str) -> Trained:
    start = initial_atoms(problem)
    result = fourier.learn(method, images(problem), start, problem.lam, max_iter=problem.rival_iter)
    return Trained(result.atoms, result.history, result.history["objective"][-1])
