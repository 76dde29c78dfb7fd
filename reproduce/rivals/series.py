"""SPORCO and alphacsc on the tasks of `chirps`. Each runs to the task's target or a time limit.

SPORCO needs no mask here, since the events keep inside the signal. It codes one channel by ADMM.
With 32 channels that step is thirty times dearer than a proximal-gradient one, which it takes
instead. Its atoms take proximal-gradient steps.
"""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from reproduce.rivals import fourier
from reproduce.rivals.chirps import Task
from reproduce.rivals.objective import series_objective

# The best points of penalties.csv: the coder's, then the atoms'. A penalty is ADMM's ρ, or the
# inverse step of a proximal gradient, as a share of the gradient's Lipschitz constant.
PENALTIES: dict[tuple[str, str], tuple[float, ...]] = {
    ("learning", "atoms of 250"): (2.0, 0.125),
    ("learning", "32 channels"): (0.5, 0.125),
    ("learning", "atoms of 1,000"): (8.0, 2.0),
    ("coding", "atoms of 250"): (1.0,),
    ("coding", "32 channels"): (0.5,),
    ("coding", "atoms of 1,000"): (8.0,),
}
# Its coder's tolerance, and its steps on the atoms: the best of three pairs on tuning signals.
ALPHACSC_SETTINGS = (0.1, 5)
ALPHACSC_ENVIRONMENT = Path(__file__).parents[2] / ".venv-alphacsc"  # from `make alphacsc`


class Outcome(NamedTuple):
    seconds: float
    objective: float


def sporco(task: Task, penalties: tuple[float, ...], limit: float) -> Outcome:
    """FFT planning and the evaluation of the objective are off the clock.

    So is a run that diverges, which starts again with shorter steps.
    """
    next(sporco_iterates(task, penalties))  # a rehearsal, in which FFTW plans
    iterates, seconds, objective = sporco_iterates(task, penalties), 0.0, np.inf
    while objective > task.target and seconds <= limit:
        started = time.perf_counter()
        atoms, maps = next(iterates)
        seconds += time.perf_counter() - started
        objective = circular_objective(task, atoms, maps)
        if objective > 1e6 * task.target:
            return sporco(task, tuple(1.5 * value for value in penalties), limit)
    return Outcome(seconds, objective)


def sporco_iterates(
    task: Task, penalties: tuple[float, ...]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the atoms and the circular maps (m, samples) after each iteration."""
    import sporco.fft
    from sporco.admm.cbpdn import ConvBPDN as AdmmCoder
    from sporco.cnvrep import zpad
    from sporco.pgm.cbpdn import ConvBPDN as GradientCoder
    from sporco.pgm.ccmod import ConvCnstrMOD

    sporco.fft.pyfftw_threads = fourier.blas_threads()
    signal, atoms = task.signal, task.atoms
    filters, one_channel = np.moveaxis(atoms, 0, -1), signal.shape[1] == 1
    if one_channel:
        signal, filters, kind = signal[:, 0], filters[:, 0], AdmmCoder
        options = fourier.admm_options(penalties[0]) | {"HighMemSolve": not task.learn}
    else:
        kind, options = GradientCoder, fourier.pgm_options(penalties[0] * _lipschitz(atoms))
    coder = kind(filters, signal, task.lam, kind.Options(options), dimK=0, dimN=1)
    if task.learn:
        start = {"X0": zpad(coder.D, signal.shape[:1])}
        options = ConvCnstrMOD.Options(fourier.pgm_options(1.0) | start)
        learner = ConvCnstrMOD(None, signal, filters.shape, options, dimK=0, dimN=1)

    while True:
        maps = coder.solve()
        if task.learn and maps.any():
            learner.setcoef(maps)
            learner.L = penalties[1] * np.sum(np.abs(learner.Zf) ** 2, axis=-1).max()
            learner.solve()
            coder.setdict(learner.getdict())
            atoms = np.moveaxis(coder.D[:, :, 0], -1, 0)
            if not one_channel:
                coder.L = penalties[0] * _lipschitz(atoms)
        yield atoms, maps[:, 0, 0].T


def circular_objective(task: Task, atoms: np.ndarray, maps: np.ndarray) -> float:
    """The common objective of SPORCO's maps, in which an atom wraps round the signal's end."""
    unwrapped = np.pad(maps, [(0, 0), (atoms.shape[1] - 1, 0)], "wrap")
    return series_objective(task.signal, atoms, unwrapped, task.lam)


def has_alphacsc() -> bool:
    """Tell whether `make alphacsc` has made its environment."""
    return (ALPHACSC_ENVIRONMENT / ".ready").exists()


def alphacsc(task: Task, limit: float) -> Outcome:
    """Run `alphacsc_script` in alphacsc's environment, and score its result here."""
    script = Path(__file__).with_name("alphacsc_script.py")
    x, atoms = task.signal.T[np.newaxis].copy(), task.atoms.swapaxes(1, 2).copy()
    numbers = [task.lam, task.target, limit, *(ALPHACSC_SETTINGS if task.learn else ())]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "task.npz"
        np.savez(file, x=x, atoms=atoms, numbers=numbers, learn=task.learn)
        # -I keeps this environment's NumPy off the other's path.
        subprocess.run([ALPHACSC_ENVIRONMENT / "bin/python", "-I", script, file], check=True)
        with np.load(file) as result:
            atoms, maps, seconds = result["atoms"], result["maps"][0], float(result["seconds"])
    overhang = atoms.shape[-1] - 1  # alphacsc has no position at which an atom sticks out
    maps = np.pad(maps, [(0, 0), (overhang, overhang)])
    return Outcome(seconds, series_objective(task.signal, atoms.swapaxes(1, 2), maps, task.lam))


def _lipschitz(atoms: np.ndarray) -> float:
    """The largest eigenvalue of DᵀD, over a grid of frequencies."""
    spectra = np.moveaxis(np.fft.rfft(atoms, 2 * atoms.shape[1], axis=1), 1, 0)
    return float(np.linalg.eigvalsh(spectra @ spectra.conj().mT).max())
