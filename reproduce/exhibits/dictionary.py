"""Figure 4."""

import numpy as np

import slicelib as sl
from reproduce import data, published, style, training, verdicts
from reproduce.run import Run
from reproduce.training import Setting


def training_images(run: Run, problem: Setting) -> None:
    photographs = data.training_set(problem.source)[: problem.n_images]
    images = training.images(problem)
    pictures = {f"image {i}": data.centre(x, problem.size) for i, x in enumerate(photographs, 1)}
    pictures |= {f"$X_{{{i}}}$": 0.5 + x / 6 for i, x in enumerate(images, 1)}
    fig = style.panels(pictures, max(len(images), 2) if len(images) > 3 else 2 * len(images))
    caption = "The training images, before and after normalization."
    if problem.source == "open":
        caption += f" {data.credit(*data.TRAINING)}."
    energies = {"energy": [0.5 * np.sum(x**2) for x in images]}
    run.figure(fig, "training_images", caption, energies, pixels=True)


def figure4(
    run: Run,
    problem: Setting,
    early: np.ndarray,
    model: sl.ConvDictionaryLearning,
    rivals: dict[str, training.Trained],
) -> None:
    """Algorithm 1 early and late, and the rivals. On Fruit, the model is saved too."""
    shown = {
        f"(a) Proposed, iteration {training.EARLY_ITERATION}": early,
        f"(b) Proposed, iteration {problem.n_iter}": model.atoms_,
    }
    objectives = [*model.history_["objective"][[training.EARLY_ITERATION, -1]]]
    for letter, (method, result) in zip("cd", rivals.items(), strict=False):
        shown[f"({letter}) {training.LABELS[method]}, iteration {problem.rival_iter}"] = (
            result.atoms
        )
        objectives.append(result.objective)
    if problem.source == "paper":
        model.save(run.path("fruit.npz"), codes=False)
    if missing := training.left_out():
        print(missing)

    # A rival's atom that has never moved is still a patch of the images.
    start = training.initial_atoms(problem)
    unmoved = any((np.sum(r.atoms * start, axis=(1, 2)) > 0.999).any() for r in rivals.values())
    fig = style.panels({title: sl.plot.mosaic(atoms) for title, atoms in shown.items()}, 2)
    for ax in fig.axes:
        ax.images[0].set_interpolation("nearest")
    on = "Fruit" if problem.source == "paper" else "open photographs"
    caption = f"Dictionaries learned on {on}. Ours starts from noise, the rivals from patches."
    numbers = {"panel": list(shown), "objective": objectives}
    run.figure(fig, "figure4", caption, numbers, pixels=unmoved, paper="Figure 4")


def crisper_claim(run: Run, before: list[float], after: list[float]) -> None:
    """The crispness of each seed's atoms, early and late."""
    rises = 100 * np.subtract(after, before)
    run.claim(
        "The atoms become crisper",
        where="Figure 4",
        published="iteration {} against {}, by eye".format(*published.FIGURE4_ITERATIONS),
        rule="an atom's largest steps gain a larger share, over seeds",
        measured=f"the largest tenth of the steps holds {np.mean(before):.0%} of their energy in "
        f"(a) and {np.mean(after):.0%} in (b), {verdicts.with_spread(rises, '+.0f', ' points')}",
        holds=verdicts.over_repeats(rises),
    )
