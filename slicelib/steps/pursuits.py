"""Local pursuits (section 3.1), each solving many small problems that share one Gram matrix.

Every function takes the correlations Dᵀt as the rows of a (P, m) array, the Gram matrix DᵀD in
float64, and for each row a penalty ``lam`` and a ``limit`` on its non-zeros. scikit-learn's LARS
and OMP take one row at a time; these step all rows together and drop those that are done.
With ``positive``, an atom enters only by a positive correlation, and no value is negative.
"""

import numpy as np

from slicelib.model.needles import Needles

_ROUNDS = 20  # of guessing, before LARS takes over
_TINY = 1e-10  # a relative size below which an atom counts as a combination of the chosen ones


def lasso(
    correlations: np.ndarray,
    gram: np.ndarray,
    lam: np.ndarray,
    limit: np.ndarray,
    guess: Needles,
    positive: bool = False,
) -> Needles:
    """Minimize ½‖t − Dα‖² + lam·‖α‖₁: the result of `lars`, mostly without walking its path.

    Start from the support and signs of ``guess``. Solve on the support, drop wrong signs, and add
    the atom that most violates the optimality conditions, until they certify the row.
    """
    dtype = correlations.dtype
    rounded_gram, slack = gram.astype(dtype), 1 + 500 * np.finfo(dtype).eps
    rows, done, hard = np.arange(len(lam)), [], []
    support = guess
    for _ in range(_ROUNDS):
        support = _refit(correlations, gram, lam, support)
        local = support.at(rows.searchsorted(support.position))
        left = local.matrix(len(rows), len(gram)) @ rounded_gram
        np.subtract(correlations if len(rows) == len(lam) else correlations[rows], left, out=left)
        left[local.position, local.atom] = 0
        atom = _strength(left, positive).argmax(axis=1)
        worst = left[np.arange(len(rows)), atom]

        violated = _strength(worst, positive) > lam[rows] * slack
        fits = np.bincount(local.position, minlength=len(rows)) + violated <= limit[rows]
        done.append(support.take((fits & ~violated)[local.position]))
        hard.append(rows[~fits])
        grows = fits & violated
        rows = rows[grows]
        if not len(rows):
            break
        added = Needles(rows, atom[grows], worst[grows])
        support = Needles.join([support.take(grows[local.position]), added])

    rows = np.concatenate([rows, *hard])
    if len(rows):
        found = lars(correlations[rows], gram, lam[rows], limit[rows], positive)
        done.append(found.at(rows[found.position]))
    return Needles.join(done)


def lars(
    correlations: np.ndarray,
    gram: np.ndarray,
    lam: np.ndarray,
    limit: np.ndarray,
    positive: bool = False,
) -> Needles:
    """Follow the lasso's path down to ``lam`` (Efron et al., 2004), or until ``limit`` is met.

    The chosen atoms share one magnitude of correlation with the residual, the level. Each step
    lowers it until another atom reaches it, a coefficient reaches zero, or it arrives at ``lam``.
    """
    result = np.zeros(correlations.shape, correlations.dtype)
    rows = np.flatnonzero((_strength(correlations, positive).max(axis=1) > lam) & (limit > 0))
    left = correlations[rows].astype(float)
    level = _strength(left, positive).max(axis=1)
    alpha, signs = np.zeros_like(left), np.zeros(left.shape, np.int8)
    first = np.arange(len(rows)), _strength(left, positive).argmax(axis=1)
    signs[first] = np.sign(left[first])

    for _ in range(20 * len(gram)):  # far longer than any path; ties must not cycle for ever
        if not len(rows):
            break
        row, atom = np.nonzero(signs)
        direction = _solve(gram, Needles(row, atom, signs[row, atom].astype(float)))
        slope = direction.matrix(*left.shape) @ gram
        steps = _time(level[:, None] - left, 1 - slope, _TINY)
        if not positive:
            steps = np.minimum(steps, _time(level[:, None] + left, 1 + slope, _TINY))
        steps[row, atom] = _time(np.abs(alpha[row, atom]), -signs[row, atom] * direction.value, 0)
        event = np.arange(len(rows)), steps.argmin(axis=1)
        arrives = level - lam[rows] <= steps[event]
        step = np.where(arrives, level - lam[rows], steps[event])

        alpha[row, atom] += step[row] * direction.value
        left -= step[:, None] * slope
        level -= step
        joins = signs[event] == 0
        alpha[event] *= arrives | joins
        signs[event] = np.sign(left[event]) * joins

        ends = arrives | (np.bincount(row) + joins > limit[rows])
        result[rows[ends]] = alpha[ends]
        rows, left, level, alpha, signs = (a[~ends] for a in (rows, left, level, alpha, signs))
    result[rows] = alpha
    return Needles.of(result)


def omp(
    correlations: np.ndarray,
    gram: np.ndarray,
    lam: np.ndarray,
    limit: np.ndarray,
    positive: bool = False,
) -> Needles:
    """Orthogonal matching pursuit: add the best atom while its correlation exceeds ``lam``."""
    dtype = correlations.dtype
    rows, support, done = np.arange(len(lam)), Needles.empty(dtype), []
    # What rounding leaves of a row that is fitted exactly is not worth another atom.
    lam = np.maximum(lam, 100 * np.finfo(dtype).eps * np.abs(correlations).max(axis=1))
    for size in range(len(gram) + 1):
        local = support.at(rows.searchsorted(support.position))
        fitted = local.matrix(len(rows), len(gram)) @ gram.astype(dtype)
        left = _strength(correlations[rows] - fitted, positive)
        left[local.position, local.atom] = 0
        grows = (left.max(axis=1) > lam[rows]) & (size < np.minimum(limit[rows], len(gram)))
        done.append(support.take(~grows[local.position]))
        rows = rows[grows]
        if not len(rows):
            break
        added = Needles(rows, left.argmax(axis=1)[grows], np.zeros(len(rows), dtype))
        row, atom, _ = Needles.join([support.take(grows[local.position]), added])
        support = _solve(gram, Needles(row, atom, correlations[row, atom]))
        if positive:  # refit without the atoms that went negative
            support = _refit(
                correlations, gram, 0 * lam, Needles(row, atom, np.ones_like(row, dtype))
            )
    return Needles.join(done)


def _strength(correlations: np.ndarray, positive: bool) -> np.ndarray:
    return correlations if positive else np.abs(correlations)


def _time(distance: np.ndarray, speed: np.ndarray, slowest: float) -> np.ndarray:
    """How long each distance takes to close; infinite where it does not."""
    never = np.full(speed.shape, np.inf)
    return np.divide(np.maximum(distance, 0), speed, out=never, where=speed > slowest)


def _refit(correlations: np.ndarray, gram: np.ndarray, lam: np.ndarray, guess: Needles) -> Needles:
    """The lasso's solution on the largest part of a support that keeps its guessed signs."""
    parts = [guess.take(slice(0))]
    while len(guess.value):
        row, atom, sign = guess.position, guess.atom, np.sign(guess.value)
        solved = _solve(gram, Needles(row, atom, correlations[row, atom] - lam[row] * sign))
        right = solved.value * sign > 0
        if right.all():
            parts.append(solved)
            break
        again = np.zeros(len(lam), bool)
        again[row[~right]] = True
        parts.append(solved.take(~again[row]))
        guess = solved.take(again[row] & right)
    return Needles.join(parts)


def _solve(gram: np.ndarray, system: Needles) -> Needles:
    """For each row, solve gram[S, S]·x = values on its support S. Rows of one size go together."""
    sizes = np.bincount(system.position)
    starts = sizes.cumsum() - sizes
    x = system.value / gram.diagonal()[system.atom]
    for size in np.flatnonzero(np.bincount(sizes)[2:]) + 2:
        entries = starts[sizes == size] + np.arange(size)[:, None]
        atoms = system.atom[entries]
        matrices = gram.ravel().take(atoms[:, None] * len(gram) + atoms)
        # The ridge keeps duplicate atoms solvable.
        matrices.reshape(size * size, -1)[:: size + 1] *= 1 + 1e-14
        x[entries] = _eliminate(matrices, system.value[entries].astype(float))
    return Needles(system.position, system.atom, x.astype(system.value.dtype))


def _eliminate(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve positive definite systems stacked on the last axis, in place."""
    if b.shape[1] < 100:  # LAPACK pays for each system; the loop below, for each unknown
        return np.linalg.solve(a.T, b.T[..., None])[..., 0].T
    for k in range(len(b) - 1):
        factors = a[k + 1 :, k] / a[k, k]
        a[k + 1 :, k + 1 :] -= factors[:, None] * a[k, k + 1 :]
        b[k + 1 :] -= factors * b[k]
    for k in reversed(range(len(b))):
        b[k] /= a[k, k]
        b[:k] -= a[:k, k] * b[k]
    return b
