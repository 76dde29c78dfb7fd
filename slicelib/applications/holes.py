"""Carry stripes and straight edges through a hole, by stationary kriging. Not in the paper."""

import numpy as np
from scipy import fft, linalg, ndimage

from slicelib.threads import each

_NARROWEST, _WIDEST, _MARGIN = 9, 72, 48  # a hole's sides, and the window around it
_TAPER, _LAG = 26, 14  # the Gaussians that weigh the window's pixels, and their distances


def bridge_holes(pilot: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """A filled (H, W, channels) image with its small holes filled again."""
    cores = ndimage.minimum_filter(missing, _NARROWEST)
    labels, _ = ndimage.label(ndimage.maximum_filter(cores, _NARROWEST + 6))
    result = pilot.copy()

    def bridge(numbered: tuple[int, tuple[slice, slice]]) -> None:
        number, box = numbered
        area = tuple(slice(max(side.start - _MARGIN, 0), side.stop + _MARGIN) for side in box)
        if max(labels[box].shape) <= _WIDEST:
            hole = (labels[area] == number) & missing[area]
            result[area][hole] = _bridge(pilot[area], hole, ~missing[area])

    each(bridge, list(enumerate(ndimage.find_objects(labels), 1)))
    return result


def _bridge(pilot: np.ndarray, hole: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The hole's conditional mean, given known pixels that thin out with distance from it."""
    distance = ndimage.distance_transform_edt(~hole)
    chance = np.random.default_rng(0).random(hole.shape)
    used = known & (distance < 16) & (chance * distance**1.5 < 4)
    rim = np.count_nonzero(distance[used] <= 3)
    if rim < 2:
        return pilot[hole]
    rows, columns = np.argwhere(used)[np.argsort(-distance[used], kind="stable")].T
    u = pilot.astype(float) - (mean := pilot[used].mean(axis=0))
    for _ in range(2):
        covariance = _covariance(u, hole)
        system = covariance[rows[:, None] - rows, columns[:, None] - columns]
        factor = linalg.cholesky(system + 1e-3 * np.eye(len(rows)), lower=True)
        weights = np.zeros((*covariance.shape, u.shape[2]))
        weights[rows, columns] = linalg.cho_solve((factor, True), u[rows, columns])
        spread = fft.rfft2(weights, axes=(0, 1)) * fft.rfft2(covariance)[..., None]
        u[hole] = fft.irfft2(spread, covariance.shape, axes=(0, 1))[np.nonzero(hole)]
    # The guard: how well do the farther pixels predict the rim? The rim comes last in the factor.
    errors = factor[-rim:, -rim:] @ factor[-rim:, -rim:].T @ weights[rows, columns][-rim:]
    doubt = np.mean(errors**2) / (u[rows, columns][-rim:].var(axis=0).mean() + 1e-12)
    return pilot[hole] + max(1 - 0.4 * doubt**0.5, 0) * (u + mean - pilot)[hole]


def _covariance(u: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """At every lag, periodically. It is estimated from the gradients, whose spectrum is flatter."""
    offsets = np.indices(hole.shape) - np.argwhere(hole).mean(axis=0)[:, None, None]
    taper = np.exp(-np.sum(offsets**2, axis=0) / (2 * _TAPER**2))[..., None]
    side = 2 * fft.next_fast_len((max(hole.shape) + _MARGIN) // 2, real=True)
    slopes = [np.diff(u, axis=a, append=u.take([-1], a)) * taper for a in (0, 1)]
    power = np.sum(abs(fft.rfft2(np.dstack(slopes), (side, side), axes=(0, 1))) ** 2, axis=2)
    f2 = np.add.outer(*[fft.fftfreq(side) ** 2] * 2)
    power = fft.rfft2(fft.irfft2(power) * np.exp(-f2 * side**2 / (2 * _LAG**2))).real
    gain = np.add.outer(*[4 * np.sin(np.pi * fft.fftfreq(side)) ** 2] * 2)[:, : power.shape[1]]
    covariance = fft.irfft2((np.maximum(power, 0) + 1e-20) / (gain + 0.003))
    return covariance / covariance[0, 0] + 1  # the mean is uncertain too
