"""Convolutional dictionary learning as a scikit-learn estimator."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from slicelib import checks
from slicelib.checks import Seed, Shape, Signals
from slicelib.coding import encode
from slicelib.files import model_file
from slicelib.model.code import Code, dot
from slicelib.solvers.choice import choose_solver
from slicelib.solvers.cluster import distribute, gathered
from slicelib.solvers.loop import Update, anchored, iterate
from slicelib.solvers.problem import Problem
from slicelib.solvers.progress import Callback, Progress, Watch, last, warn_if_empty
from slicelib.solvers.shards import Local, Shards
from slicelib.solvers.slices import Method
from slicelib.solvers.starting_atoms import draw_atoms, noise_atoms
from slicelib.solvers.state import State
from slicelib.solvers.working_set import descend_atoms

if TYPE_CHECKING:
    from distributed import Client

_WINDOW = 10  # iterations over which `tol` looks at the objective
_HIDDEN_SHARE = 0.2  # of the known samples, in `score`
# For `partial_fit`: the iterations on a batch, and how hard the past pulls in each.
_STREAM = {"slice": (40, 0.03), "working_set": (10, 0.4)}
_MEMORY = 0.95  # the share of `partial_fit`'s statistics that survives a batch


class ConvDictionaryLearning(TransformerMixin, BaseEstimator):
    """Learn atoms D and needles Γ that minimize ½‖A(X − DΓ)‖² + λ‖Γ‖₁ (section 3, Algorithm 1).

    Parameters
    ----------
    n_atoms : int
    atom_shape : tuple of int
        Its length is the signals' dimension: 1 for time series, 2 for images, 3 for volumes.
    lam : float or array
        λ > 0, in the units of the signals. An array has a signal's shape without channels, and a
        needle takes the value at its atom's centre. A list gives each signal its own array.
    solver : {"slice", "working_set"}
        The paper's Algorithm 1, or this project's faster solver. The next five options belong
        to the first, and the second refuses them.
    pursuit : {"lars", "omp"} or callable
        OMP adds atoms while their correlation exceeds λ/ρ. A callable is called, from several
        threads, as ``pursuit(targets, atoms, lam, max_nonzero)`` on arrays of shapes (P, n),
        (m, n), (P,) and (P,), where ``lam`` is λ/ρ. It returns the needles, (P, m).
    update : {"ksvd", "mod", "online", "trainlets"} or callable
        A callable is called as ``update(atoms, needles, targets)`` with the non-empty needles,
        of shapes (m, n), sparse (P, m) and (P, n). It returns the atoms, (m, n).
    rho : float or "auto"
        The ADMM penalty. "auto" is n/24 for atoms of n samples a channel, and at least 3.
    max_nonzero : int or array, optional
        The most non-zeros in a needle; per location like ``lam``.
    subsample : float
        The share of the slices, drawn afresh, that an iteration works on (section 6.1).
    init : {"patches", "noise"} or array of atoms
    max_iter : int
    tol : float
        Stop once ten iterations change the objective by less than this share. With 0, never.
    channel_axis : int, optional
        The axis of each signal that holds its channels. Atoms have theirs last.
    random_state : int or numpy.random.Generator, optional
    callback : callable, optional
        Called after every iteration with its ``iteration``, ``objective``, ``seconds``,
        ``nonzeros``, ``atoms`` and ``codes()``, as attributes of one object. True stops the fit.
    verbose : bool
        Show a progress bar.
    warm_start : bool
        Let `fit` go on from ``atoms_``, and from ``codes_`` if the signals are the same.

    Attributes
    ----------
    atoms_ : ndarray of shape (n_atoms, *atom_shape[, channels])
        Each of unit norm.
    codes_ : list of Code
        For the signals of the last fit or batch, with ``atoms_``. Futures after a fit on a cluster.
    history_ : dict of ndarray
        "objective", "seconds" and "nonzeros": an entry for each iteration of `fit`, and for each
        batch of `partial_fit`.
    n_iter_ : int
        The length of the history.
    n_signals_seen_ : int

    Examples
    --------
    >>> signal = np.tile([0, 0, 3.0, -4.0, 0, 0], 20)
    >>> model = ConvDictionaryLearning(1, (2,), init=[[1.0, -1.0]]).fit(signal)
    >>> model.atoms_.round(2)
    array([[ 0.6, -0.8]])
    """

    def __init__(
        self,
        n_atoms: int = 100,
        atom_shape: tuple[int, ...] = (11, 11),
        lam: ArrayLike = 1.0,
        *,
        solver: str = "slice",
        pursuit: Method = "lars",
        update: Method = "ksvd",
        rho: float | str = "auto",
        max_nonzero: ArrayLike | None = None,
        subsample: float = 1.0,
        init: ArrayLike = "patches",
        max_iter: int = 300,
        tol: float = 1e-4,
        channel_axis: int | None = None,
        random_state: Seed = None,
        callback: Callback | None = None,
        verbose: bool = False,
        warm_start: bool = False,
    ) -> None:
        self.n_atoms = n_atoms
        self.atom_shape = atom_shape
        self.lam = lam
        self.solver = solver
        self.pursuit = pursuit
        self.update = update
        self.rho = rho
        self.max_nonzero = max_nonzero
        self.subsample = subsample
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.channel_axis = channel_axis
        self.random_state = random_state
        self.callback = callback
        self.verbose = verbose
        self.warm_start = warm_start

    def fit(
        self,
        signals: Signals,
        y: None = None,
        mask: Signals | None = None,
        client: Client | None = None,
    ) -> ConvDictionaryLearning:
        """Learn the atoms. After Ctrl-C, the model is that of the last whole iteration.

        Parameters
        ----------
        signals : array, or list of arrays of any sizes
            One signal, a stack or a list. With ``client``, the list may hold `dask.delayed`.
        y : ignored
        mask : array of bool, or list of them, optional
            True where a sample is missing: one mask for each signal, or one for all.
        client : distributed.Client, optional
            Share the signals among this cluster's workers.
        """
        self._refuse_mask_as_y(y, signals)
        warm = bool(self.warm_start) and hasattr(self, "atoms_")
        watch = Watch(self.channel_axis, self.callback, self.verbose)
        shards, atoms, rng, update, count = self._prepare(signals, mask, client, warm)
        rows: list[tuple[float, float, int]] = []

        def converged(progress: Progress) -> bool:
            recent, _, nonzeros = zip(*rows[-_WINDOW - 1 :], strict=True)
            # The slice solver's first iterations leave all codes empty, and so look settled.
            active = len(recent) > _WINDOW and (all(nonzeros) or progress.objective == 0)
            return self.tol > 0 and active and np.ptp(recent) <= self.tol * progress.objective

        end = None
        try:
            for end in watch.follow(iterate(shards, atoms, rng, update), self.max_iter, converged):
                rows.append((end.objective, end.seconds, end.nonzeros))
        except KeyboardInterrupt:
            if end is not None:
                rows[end.iteration - 1 :] = [(end.objective, end.seconds, end.nonzeros)]
                self._adopt(end, rows, count, 0, warm)
            raise
        assert end is not None
        self._adopt(end, rows, count, 0, warm)
        warn_if_empty(end)
        return self

    def partial_fit(
        self, signals: Signals, y: None = None, mask: Signals | None = None
    ) -> ConvDictionaryLearning:
        """Learn from one more batch, in memory that does not grow (section 4's online learning).

        A short fit on the batch, in which each atom is pulled back towards its present value, the
        harder the more the earlier batches used it. All that is kept of them is, for each atom, the
        energy of its coefficients, and that fades by 5% with every batch.
        """
        self._refuse_mask_as_y(y, signals)
        warm = hasattr(self, "atoms_")
        watch = Watch(self.channel_axis, self.callback, self.verbose)
        shards, atoms, rng, update, count = self._prepare(signals, mask, None, warm)
        past = _MEMORY * self._energies if warm else np.zeros(len(atoms))
        iterations, stiffness = _STREAM[self.solver]
        if warm and self.solver == "working_set":
            update = descend_atoms  # no recentring, which would slide an atom off its anchor
        update = anchored(update, atoms, stiffness * past)
        iterates = iterate(shards, atoms, rng, update, replaceable=past == 0)
        end = last(watch.follow(iterates, min(self.max_iter, iterations)))
        seen = count + (self.n_signals_seen_ if warm else 0)
        self._adopt(end, [(end.objective, end.seconds, end.nonzeros)], seen, past, warm)
        warn_if_empty(end)
        return self

    def fit_transform(
        self,
        signals: Signals,
        y: None = None,
        mask: Signals | None = None,
        client: Client | None = None,
    ) -> list[Code]:
        """`fit`, then `transform` with the same mask."""
        return self.fit(signals, y, mask, client).transform(signals, mask)

    def transform(self, signals: Signals, mask: Signals | None = None) -> list[Code]:
        """A `Code` for each signal, by `encode` with this model's options and its own ``tol``."""
        return [self._encode(*one) for one in self._each(signals, mask)]

    def inverse_transform(self, codes: Code | list[Code]) -> np.ndarray | list[np.ndarray]:
        """The reconstruction DΓ of a code, or a list of them for a list."""
        check_is_fitted(self)
        if isinstance(codes, Code):
            return codes.reconstruct()
        codes = gathered(codes) if isinstance(codes, list | tuple) else [codes]
        if others := [type(code).__name__ for code in codes if not isinstance(code, Code)]:
            raise TypeError(f"codes must be a Code or a list of them; got {others[0]}")
        return [code.reconstruct() for code in codes]

    def score(self, signals: Signals, y: None = None, mask: Signals | None = None) -> float:
        """How well the model predicts samples that it is not shown: 1 is perfect, 0 as good as 0.

        Hides a fifth of the known samples, always the same ones, codes the rest (section 5.1), and
        returns 1 − ‖error‖²/‖signal‖² on the hidden ones. Unlike the objective, which always
        prefers a smaller λ, this compares models of any ``lam``.
        """
        self._refuse_mask_as_y(y, signals)
        error = energy = 0.0
        rng = np.random.default_rng(0)
        for signal, given, lam, limit in self._each(signals, mask):
            x, missing = checks.signal(
                signal, given, len(self.atom_shape), self.channel_axis, "signals"
            )
            known = np.ones(x.shape, bool) if missing is None else ~missing
            seen, hidden = np.flatnonzero(known.any(axis=-1)), np.zeros(x.shape, bool)
            drawn = rng.choice(seen, round(_HIDDEN_SHARE * len(seen)), replace=False)
            hidden[np.unravel_index(drawn, x.shape[:-1])] = True
            hidden &= known
            if (known & ~hidden).any():
                unseen = checks.restore_channels(hidden | ~known, self.channel_axis)
                guess = self._encode(signal, unseen, lam, limit).reconstruct()
                miss = (checks.channels_last(guess, self.channel_axis) - x)[hidden]
                error, energy = error + dot(miss, miss), energy + dot(x[hidden], x[hidden])
        return 1 - error / energy if energy > 0 else float(error == 0)

    def save(self, path: str | os.PathLike[str], codes: bool = True) -> None:
        """Write the model to one ``.npz`` file for `load`, with or without its ``codes_``."""
        check_is_fitted(self)
        kept = gathered(self.codes_) if codes else []
        fitted = {"atoms": self.atoms_, "energies": self._energies, "seen": self.n_signals_seen_}
        model_file.write(path, self.get_params(deep=False), fitted | self.history_, kept)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "atoms_")

    def _atom_shape(self) -> Shape:
        if not isinstance(self.atom_shape, tuple | list | np.ndarray) or not len(self.atom_shape):
            raise TypeError(f"atom_shape must be a tuple such as (11, 11); got {self.atom_shape!r}")
        return tuple(checks.count(length, "each of atom_shape") for length in self.atom_shape)

    def _refuse_mask_as_y(self, y: object, signals: Signals) -> None:
        """Labels, which a pipeline may pass, have at most one entry for each signal."""
        first = y[0] if isinstance(y, list | tuple) and len(y) else y
        if isinstance(first, np.ndarray) and np.isin(first, (0, 1)).all():
            found, _ = checks.collection(signals, None, self._atom_shape(), self.channel_axis)
            if first.ndim > 1 or first.size > len(found):
                raise TypeError("y is ignored, but it looks like a mask; pass that as mask=...")

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("pursuit", "rho", "subsample")}

    def _prepare(
        self, signals: Signals, mask: Signals | None, client: Client | None, warm: bool
    ) -> tuple[Shards[State], np.ndarray, np.random.Generator, Update[Any], int]:
        """Check everything, and return what the loop starts from."""
        checks.count(self.n_atoms, "n_atoms")
        checks.count(self.max_iter, "max_iter")
        checks.number(self.tol, "tol", 0)
        method = choose_solver(self.solver, self.max_nonzero, update=self.update, **self._options())
        atom_shape = self._atom_shape()
        rng = checks.generator(self.random_state)
        if warm:  # or each batch would repeat the first one's draws
            rng = np.random.default_rng([int(rng.integers(2**63)), self.n_iter_])

        signals, masks = checks.collection(signals, mask, self.atom_shape, self.channel_axis)
        setting = atom_shape, self.channel_axis, self.lam, self.max_nonzero
        shards: Shards[Problem]
        if client is None:
            shards = Local(Problem.of(signals, masks, *setting))
        else:
            shards = distribute(client, self.solver, self.update, signals, masks, *setting)
        shape = shards.ask(lambda problem: problem.canvas.atom_shape)[0]
        update = method.atom_update(shape)

        if not warm and isinstance(self.init, str):
            checks.choice(self.init, "init", ["patches", "noise"], "an array of atoms")
            atoms = noise_atoms(self.n_atoms, shape, rng)
            atoms = draw_atoms(shards, atoms, rng) if self.init == "patches" else atoms
        else:
            given, name = (self.atoms_, "atoms_") if warm else (self.init, "init")
            atoms = checks.unit_atoms(given, name, (self.n_atoms, *shape), self.channel_axis)
        local = warm and client is None and all(isinstance(code, Code) for code in self.codes_)
        states = shards.then(method.start, atoms, self.codes_ if local else ())
        return states, atoms, rng, update, len(signals)

    def _adopt(
        self,
        end: Progress,
        rows: list[tuple[float, float, int]],
        seen: int,
        past: np.ndarray | int,
        warm: bool,
    ) -> None:
        names = "objective", "seconds", "nonzeros"
        history = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
        if warm:
            history["seconds"] += self.history_["seconds"][-1]
            history = {name: np.append(self.history_[name], history[name]) for name in names}
        energies = past + np.sum(end.shards.ask(State.energies), axis=0)
        self._set(end.atoms.copy(), end.codes(), history, seen, energies)

    def _set(
        self,
        atoms: np.ndarray,
        codes: list[Code],
        history: dict[str, np.ndarray],
        seen: int,
        energies: np.ndarray,
    ) -> None:
        self.atoms_, self.codes_, self.history_ = atoms, codes, history
        self.n_iter_, self.n_signals_seen_ = len(history["objective"]), seen
        self._energies = energies

    def _each(self, signals: Signals, mask: Signals | None) -> Iterator[tuple[Any, ...]]:
        """Each signal with its mask, λ and limit."""
        check_is_fitted(self)
        signals, masks = checks.collection(signals, mask, self.atom_shape, self.channel_axis)
        lams = checks.for_each(self.lam, "lam", len(signals), len(self.atom_shape))
        limits = checks.for_each(
            self.max_nonzero, "max_nonzero", len(signals), len(self.atom_shape)
        )
        return zip(signals, masks, lams, limits, strict=True)

    def _encode(
        self, signal: ArrayLike, mask: ArrayLike | None, lam: ArrayLike, limit: ArrayLike
    ) -> Code:
        return encode(
            signal,
            self.atoms_,
            lam,
            mask,
            self.solver,
            max_nonzero=limit,
            channel_axis=self.channel_axis,
            random_state=self.random_state,
            verbose=self.verbose,
            **self._options(),
        )


def load(path: str | os.PathLike[str]) -> ConvDictionaryLearning:
    """Read a model that `ConvDictionaryLearning.save` wrote. No code in the file is ever run.

    Options that were callables or random generators come back as their defaults.
    """
    with model_file.reading(path) as (parameters, arrays, codes):
        model = ConvDictionaryLearning(**parameters)
        history = {name: arrays[name] for name in ("objective", "seconds", "nonzeros")}
        model._set(arrays["atoms"], codes, history, int(arrays["seen"]), arrays["energies"])
    return model
