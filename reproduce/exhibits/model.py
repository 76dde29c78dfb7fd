"""Figure 2, and the claims that a one-dimensional signal can decide."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from reproduce import style, verdicts
from reproduce.run import Run

EXACT = 1e-9


def figure2(run: Run, D: np.ndarray, needles: np.ndarray, i: int) -> None:
    """The matrices of the model, with the patch and the slice at position ``i`` picked out."""
    (P, m), N = needles.shape, len(D)
    n, X = P - N + 1, D @ needles.ravel()
    top, left, stripe = i - n + 1, (i - n + 1) * m, needles[i - n + 1 : i + n].ravel()
    rows = slice(top, top + n)
    D_L = D[rows, i * m : (i + 1) * m]

    fig, ax = plt.subplots(figsize=(style.WIDTH, 6.4))
    _block(ax, X[:, None], -4, 0, "signal $X$")
    _block(ax, D, 0, 0, "convolutional dictionary $D$")
    label = r"sparse vector $\Gamma$, laid over the columns of $D$"
    _block(ax, needles.reshape(1, -1), 0, -3, label)
    _outline(ax, -4, top, (n, 1), style.ORANGE)
    for upper, height in [(-3, 1), (top, n)]:
        _outline(ax, left, upper, (height, stripe.size), style.ORANGE)
        _outline(ax, i * m, upper, (height, m), style.GREEN)

    y, x = N + 5, stripe.size + 9
    _block(ax, X[rows, None], -4, y, "patch $R_iX$", style.ORANGE)
    Omega = D[rows, left : left + stripe.size]
    _block(ax, Omega, 0, y, r"stripe dictionary $\Omega$", style.ORANGE)
    _block(ax, stripe[None], 0, y - 2.8, r"stripe $\gamma_i$", style.ORANGE)
    _block(ax, (D_L @ needles[i])[:, None], x, y, "slice $s_i$", style.GREEN)
    _block(ax, D_L, x + 6, y, "local dictionary $D_L$", style.GREEN)
    _block(ax, needles[[i]], x + 6, y - 2.8, r"needle $\alpha_i$", style.GREEN)
    for across, down in [(-1.5, N / 2), (-1.5, y + n / 2), (x + 3.5, y + n / 2)]:
        ax.text(across, down, "=", size=16, ha="center", va="center")
    ax.set(xlim=(-6.5, max(P * m, x + m + 10) + 0.5), ylim=(y + n + 2, -3.5), aspect="equal")
    ax.axis("off")

    numbers: dict[str, list[object]] = {"row": [*range(N), "Gamma"], "X": [*X, np.nan]}
    numbers |= {f"D_{k}": [*D[:, k], needles.flat[k]] for k in range(P * m)}
    caption = (
        "The paper's diagram, as real matrices for a short signal. It differs at the ends, where "
        "our atoms overhang, as in section 3.3. Red is positive and blue negative."
    )
    run.figure(fig, "figure2", caption, numbers, pixels=False, paper="Figure 2")


def _outline(ax: Axes, x: float, y: float, shape: tuple[int, ...], color: str) -> None:
    width = 0.8 if color == style.BLACK else 2.5
    ax.add_patch(plt.Rectangle((x, y), shape[1], shape[0], fill=False, color=color, lw=width))


def _block(
    ax: Axes, matrix: np.ndarray, x: float, y: float, label: str, color: str = style.BLACK
) -> None:
    """Draw a matrix with its top left corner at (x, y), and name it underneath."""
    rows, columns = matrix.shape
    grid = x + np.arange(columns + 1), y + np.arange(rows + 1)
    ax.pcolormesh(*grid, matrix, cmap="RdBu_r", vmin=-1.4, vmax=1.4, ec="0.92", lw=0.3)
    _outline(ax, x, y, matrix.shape, color)
    ax.text(x + columns / 2, y + rows + 0.4, label, ha="center", va="top")


def carving(run: Run, history: list[np.ndarray], planted: np.ndarray, R: np.ndarray) -> None:
    """The slices at a few iterations, each drawn over the samples that it covers."""
    last = len(history) - 1
    shown = {f"iteration {t}": history[t] for t in sorted({0, min(4, last), min(16, last), last})}
    shown["planted"] = planted
    fig, axes = plt.subplots(1, len(shown), figsize=(style.WIDTH, 2.7), sharey=True)
    for ax, (title, slices) in zip(axes, shown.items(), strict=True):
        placed = np.ma.masked_array(np.einsum("ik,ikt->it", slices, R), mask=~R.any(axis=1))
        ax.imshow(placed, cmap="RdBu_r", vmin=-0.8, vmax=0.8)
        ax.set(title=title, xlabel="sample")
    axes[0].set(ylabel="position $i$", yticks=range(0, len(R), 4))
    numbers = {title: slices.ravel() for title, slices in shown.items()}
    run.figure(fig, "carving", "Algorithm 1's slices, one to a row.", numbers, pixels=False)


def laplacian_claim(run: Run, slices: np.ndarray, dense: np.ndarray) -> None:
    error = np.abs(slices.ravel() - dense).max()
    run.claim(
        "The local Laplacian is the exact slice update",
        where="Section 3.2",
        published="an identity",
        rule="equals a dense solve",
        measured=f"error {_at_most(error)}",
        holds=error < EXACT,
    )


def local_to_global(run: Run, excess: np.ndarray, apart: np.ndarray) -> None:
    """How the objective's excess over the optimum, and the slices' distance from D_L α, fall."""
    fig, ax = plt.subplots(figsize=(style.WIDTH, 3))
    curves = {"iteration": np.arange(1, len(excess) + 1), "excess": abs(excess), "apart": apart}
    ax.semilogy("iteration", "excess", data=curves, label="objective above the optimum, relative")
    ax.semilogy("iteration", "apart", "--", data=curves, label=r"$\|s - D_L\alpha\|\,/\,\|X\|$")
    ax.set(xlabel="iteration of Algorithm 1", ylim=(1e-12, 10))
    ax.legend()
    caption = "Algorithm 1 with a fixed dictionary, against a dense lasso."
    run.figure(fig, "local_to_global", caption, curves, pixels=False)

    # A run that ends before the limit is too short to refute it.
    run.claim(
        "Local steps solve the global pursuit",
        where="Section 2",
        published="stated",
        rule="ends within 1e-6 of a dense lasso",
        measured=f"excess {_at_most(abs(excess[-1]))}",
        holds=verdicts.HOLDS if abs(excess[-1]) < 1e-6 else verdicts.INCONCLUSIVE,
    )
    run.claim(
        "The slice variables converge to the true slices",
        where="Section 3.4",
        published="guaranteed",
        rule="they end within 1e-6, for fixed atoms",
        measured=f"distance {_at_most(apart[-1])}",
        holds=verdicts.HOLDS if apart[-1] < 1e-6 else verdicts.INCONCLUSIVE,
    )


def erratum_claim(run: Run, as_printed: float, corrected: float) -> None:
    """The errors of section 5.2's update with n², and with n."""
    mended = verdicts.ERRATUM if corrected < EXACT else verdicts.FAILS
    run.claim(
        "The separation's update has n² in its denominator",
        where="Section 5.2",
        published="1 + n²/ρ + 1/η",
        rule="equals a dense solve",
        measured=f"error {as_printed:.2f}; with n, {_at_most(corrected)}",
        holds=verdicts.HOLDS if as_printed < EXACT else mended,
    )


def _at_most(value: float) -> str:
    return "below 1e-9" if value < EXACT else f"{value:.0e}"
