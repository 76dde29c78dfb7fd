"""The dictionaries of Section 6.1, trained once and shared by the notebooks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

import slicelib as sl
from reproduce import data, published
from reproduce.cache import cached
from reproduce.rivals import fourier
from reproduce.rivals.objective import cropped_objective
from slicelib import reference
from slicelib.applications.inpainting import SHIPPED
from slicelib.solvers import starting_atoms
from slicelib.solvers.progress import Progress

LABELS = {
    "proposed": "Proposed (slice solver)",
    "subsampled": f"Proposed on {published.SUBSAMPLE:.0%} of the slices",
    "working_set": "Working set (not in the paper)",
    "heide": "Heide et al. (SPORCO)",
    "wohlberg": "Wohlberg's AVA-AMS (SPORCO)",
}
EARLY_ITERATION = published.FIGURE4_ITERATIONS[0]
OPTIONS: dict[str, dict[str, object]] = {
    "proposed": {},
    "subsampled": {"subsample": published.SUBSAMPLE},
    "working_set": {"solver": "working_set"},
}


@dataclass(frozen=True)
class Setting:
    """A learning problem: `n_images` central crops of side `size`, and how long to run.

    The defaults are the paper's. It does not say how long its rivals ran. Their 150 iterations
    take several times as long as Algorithm 1's 300.
    """

    source: str
    n_images: int = published.N_TRAINING_IMAGES
    size: int = 100
    n_atoms: int = published.N_ATOMS
    atom_size: int = published.ATOM_SHAPE[0]
    lam: float = published.LAM
    n_iter: int = published.FIGURE4_ITERATIONS[1]
    rival_iter: int = 150
    dtype: str = "float32"
    seed: int = 0

    @property
    def small(self) -> bool:
        """Whether this falls short of the paper's experiment."""
        paper = Setting(self.source)
        sizes = ("n_images", "size", "n_atoms", "atom_size", "n_iter")
        return any(getattr(self, name) < getattr(paper, name) for name in sizes)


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
    model: sl.ConvDictionaryLearning | None = None
    cached: bool = False


def setting(source: str, profile: str) -> Setting:
    """The problem of a profile. "quick" is in float64, so that its printed results are portable."""
    if profile == "full":
        return Setting(source) if source == "paper" else Setting(source, rival_iter=50)
    if profile == "quick":
        return Setting(source, 3, 100, 36, 11, n_iter=60, rival_iter=25, dtype="float64")
    raise ValueError(f"profile must be 'quick' or 'full'; got {profile!r}")


def methods() -> list[str]:
    """The methods that can run here: the Fourier rivals need SPORCO."""
    return [name for name in LABELS if name in OPTIONS or fourier.available()]


def rivals() -> list[str]:
    """The paper's two Fourier methods, if they can run here."""
    return [name for name in methods() if name not in OPTIONS]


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


def train(method: str, problem: Setting, **options: object) -> Trained:
    """Learn a dictionary, or fetch it from the cache. `options` go to slicelib's estimator."""
    if method not in LABELS:
        raise ValueError(f"method must be one of {', '.join(LABELS)}; got {method!r}")
    # Each side's cache key leaves out the other's iteration count.
    if method in OPTIONS:
        step = _train_local.timed(replace(problem, rival_iter=0), OPTIONS[method] | options)
    else:
        step = _train_fourier.timed(replace(problem, n_iter=0), method, **options)
    return replace(step.value, cached=step.cached)


def seeded(problem: Setting, n_seeds: int) -> list[Setting]:
    """The problem with ``n_seeds`` consecutive seeds, its own first."""
    return [replace(problem, seed=problem.seed + i) for i in range(n_seeds)]


def equally_trained(problem: Setting, n_seeds: int, method: str = "proposed") -> list[Trained]:
    """A method from ``n_seeds`` starts, each for as many iterations as a rival gets."""
    equal = replace(problem, n_iter=problem.rival_iter)
    return [train(method, one) for one in seeded(equal, n_seeds)]


@cached
def from_noise(problem: Setting) -> tuple[np.ndarray, sl.ConvDictionaryLearning]:
    """Figure 4's run: the atoms after three updates, and the model at the end, without codes."""
    signals, shape = images(problem), (problem.atom_size,) * 2
    model = sl.ConvDictionaryLearning(
        problem.n_atoms, shape, problem.lam, init="noise", tol=0, random_state=problem.seed
    )
    # slicelib's first iteration only codes, so three updates take four.
    early = (
        model.set_params(rho=50, max_nonzero=3, max_iter=EARLY_ITERATION + 1).fit(signals).atoms_
    )
    rest = max(problem.n_iter - EARLY_ITERATION, 1)
    model.set_params(rho="auto", max_nonzero=None, max_iter=rest, warm_start=True).fit(signals)
    model.set_params(warm_start=False, max_iter=problem.n_iter).codes_ = []
    return early, model


def dictionary(source: str, name: str) -> np.ndarray:
    """The atoms that Algorithm 1 learns in a profile, or the "shipped" ones of `sl.inpaint`."""
    if name == "shipped":
        with np.load(SHIPPED) as file:
            return file["atoms"].astype(float)
    return train("proposed", setting(source, name)).atoms


def lasso(targets: np.ndarray, D_L: np.ndarray, weight: float) -> np.ndarray:
    """argmin ½‖t − D_L α‖² + weight·‖α‖₁ for each row t, by scikit-learn's LARS."""
    alpha = np.zeros((len(targets), D_L.shape[1]))
    nonzero = np.abs(targets @ D_L).max(axis=1) > weight  # elsewhere the answer is 0
    if nonzero.any():
        alpha[nonzero] = reference.pursuit(targets[nonzero], D_L.T, weight)
    return alpha


def no_update(atoms: np.ndarray, needles: object, targets: object) -> np.ndarray:
    """The dictionary update that does nothing: a baseline for the others."""
    return atoms


@cached
def variant(
    problem: Setting, signals: list[np.ndarray], options: dict[str, object]
) -> sl.ConvDictionaryLearning:
    """Algorithm 1 on these signals, with other options of the estimator."""
    shape = (problem.atom_size,) * 2
    model = sl.ConvDictionaryLearning(
        problem.n_atoms, shape, problem.lam, max_iter=problem.n_iter, tol=0
    )
    return model.set_params(random_state=problem.seed, **options).fit(signals)


def held_out(problem: Setting) -> list[np.ndarray]:
    """Normalized crops of the test images, of the training images' size."""
    return [
        data.centre(sl.normalize_contrast(image), problem.size).astype(problem.dtype)
        for image in list(data.inpainting_images(problem.source).values())[: problem.n_images]
    ]


@cached
def minimum(atoms: np.ndarray, signals: list[np.ndarray], lam: float) -> float:
    """The objective's minimum over the codes, to a thousandth: a judge of the atoms alone."""
    codes = (
        sl.encode(x, atoms, lam, None, "working_set", max_iter=1000, tol=1e-3) for x in signals
    )
    return sum(code.objective for code in codes)


def search(
    score: Callable[[float], float], grid: Sequence[float], refine: bool = False
) -> dict[float, float]:
    """Score a rising geometric grid, and extend it while its highest score lies at an end.

    No method is then held back by the grid. ``refine`` adds half steps around the best, for a
    sharp peak. One or two values are taken as they are.
    """
    scores = {value: score(value) for value in grid}
    if len(grid) < 3:
        return scores
    ratio = grid[1] / grid[0]
    for _ in range(4):
        best = max(scores, key=scores.__getitem__)
        if min(scores) < best < max(scores):
            break
        value = float(f"{best / ratio if best == min(scores) else best * ratio:.3g}")
        scores[value] = score(value)
    if refine:
        best = max(scores, key=scores.__getitem__)
        scores |= {value: score(value) for value in (best / ratio**0.5, best * ratio**0.5)}
    return dict(sorted(scores.items()))


def seconds_to(history: dict[str, np.ndarray], objective: float) -> float:
    """When a run first got down to `objective`; infinity if it never did."""
    return float(history["seconds"][history["objective"] <= objective].min(initial=np.inf))


@cached
def _train_local(problem: Setting, options: dict[str, object]) -> Trained:
    signals, start, early = images(problem), initial_atoms(problem), []

    def keep_early_atoms(progress: Progress) -> None:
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
    )
    model.set_params(**options).fit(signals)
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
