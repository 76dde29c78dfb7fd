"""Solve the task in an .npz file with alphacsc, and replace the task by the result.

`series.alphacsc` runs this in alphacsc's own environment, so it imports nothing of this project.
The signal is (1, channels, samples), and the atoms are (m, channels, length).
"""

import contextlib
import functools
import sys
import time

import numpy as np

Solution = tuple[np.ndarray, np.ndarray, float]  # atoms, maps and seconds

# Coordinate descent ends when no step is larger than this many deviations of the signal.
CODING_TOLERANCES = 2.0 ** np.arange(4, -12, -1)


class Finished(Exception):
    """A callback has no other way to stop alphacsc."""


def learn(
    x: np.ndarray,
    atoms: np.ndarray,
    lam: float,
    target: float,
    limit: float,
    tol: float,
    steps: int,
) -> Solution:
    """Alternate coordinate descent to `tol` with `steps` gradient steps on the atoms."""
    import alphacsc

    # Its coder can take either sign, but `learn_d_z_multi` has no option for that.
    signed = functools.partial(alphacsc.update_z_multi.update_z_multi, positive=False)
    vars(sys.modules["alphacsc._z_encoder"])["update_z_multi"] = signed
    deviation = x.std()  # by which alphacsc divides the signal
    reached: list[Solution] = []

    def watch(encoder: object, objectives: list[float]) -> None:
        seconds = time.perf_counter() - started
        if objectives and (objectives[-1] * deviation**2 <= target or seconds > limit):
            reached.append((vars(encoder)["D_hat"], vars(encoder)["z_hat"] * deviation, seconds))
            raise Finished

    started = time.perf_counter()
    with contextlib.suppress(Finished):
        alphacsc.learn_d_z_multi(
            x,
            n_atoms=len(atoms),
            n_times_atom=atoms.shape[-1],
            n_iter=10**6,
            reg=lam / deviation,
            lmbd_max="fixed",
            rank1=False,
            D_init=atoms.copy(),
            solver_z="lgcd",
            solver_z_kwargs={"tol": tol},
            solver_d_kwargs={"max_iter": int(steps)},
            eps=-np.inf,
            callback=watch,
            random_state=0,
            verbose=0,
        )
    return reached[0]


def encode(x: np.ndarray, atoms: np.ndarray, lam: float, target: float, limit: float) -> Solution:
    """Code from nothing at ever tighter tolerances. Only the run that arrives is timed."""
    from alphacsc.loss_and_gradient import compute_X_and_objective_multi
    from alphacsc.update_z_multi import update_z_multi

    for tol in CODING_TOLERANCES:
        started = time.perf_counter()
        maps, *_ = update_z_multi(
            x, atoms, lam, solver="lgcd", solver_kwargs={"tol": tol}, positive=False
        )
        seconds = time.perf_counter() - started
        if compute_X_and_objective_multi(x, maps, atoms, lam) <= target or seconds > limit:
            break
    return atoms, maps, seconds


def main(path: str) -> None:
    with np.load(path) as file:
        x, atoms, numbers = file["x"], file["atoms"], file["numbers"].tolist()
        solve = learn if file["learn"] else encode
    # A rehearsal on a scrap of the task keeps Numba's compilation off the clock.
    solve(x[..., :500].copy(), atoms[..., 40:60].copy(), 1e-3, np.inf, 0, *numbers[3:])
    atoms, maps, seconds = solve(x, atoms, *numbers)
    np.savez(path, atoms=atoms, maps=maps, seconds=seconds)


if __name__ == "__main__":
    main(sys.argv[1])
