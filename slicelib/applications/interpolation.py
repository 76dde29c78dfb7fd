"""The linear fills that `inpaint` puts before and after the sparse code. Not in the paper.

Images are (H, W, channels) in float32, of range about 1. ``missing`` is (H, W).
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage, sparse
from scipy.sparse.linalg import cg
from skimage.transform import downscale_local_mean

from slicelib.threads import borrowed, each

_CG_STEPS = 100
_REACH = 12  # a patch learns from those up to this many pixels away
_N_ALIKE = 40  # roughly how many of them count
_NUGGET = 2e-3  # the noise that a known pixel is allowed, as a share of the patch's variance
_PILOT_WEIGHT = 1e-3  # so that the pilot takes over gradually, deep in a hole
_BATCH_SAMPLES = 1300  # of the patches whose neighbours are copied at once, to stay in the cache
_NARROWEST, _WIDEST, _WINDOW = 9, 72, 48  # a small hole's sides, and the margin it learns from
_TAPER, _LAG = 26, 14  # σ of the Gaussians that favour pixels near a hole, and short lags

Box = tuple[slice, ...]
Tick = Callable[[int], object]  # is told how many more pixels are done


def tiles(wanted: np.ndarray, side: int) -> list[Box]:
    """The bounding box of the wanted pixels in each cell of a grid, of at most this side."""
    rows, columns = (np.arange(n) * -(-n // side) // n for n in wanted.shape)
    cells = np.add.outer(rows * (columns[-1] + 1), columns + 1, dtype=np.int32)
    return [box for box in ndimage.find_objects(cells * wanted) if box]


def around(box: Box, margin: int) -> Box:
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)


def smooth_fill(image: np.ndarray, missing: np.ndarray, tension: float = 0.02) -> np.ndarray:
    """Minimize ‖Δu‖² + tension·‖∇u‖² over the missing pixels, from coarse to fine.

    scikit-image's `inpaint_biharmonic` factorizes a matrix, which a large hole makes too big.
    Here a half-size copy settles the wide holes, and a few conjugate gradients do the rest. The
    tension keeps the fill of a wide hole from overshooting.
    """
    if not missing.any():
        return image
    known = ~missing[..., None]
    share = downscale_local_mean(known.astype(image.dtype), (2, 2, 1))
    coarse = downscale_local_mean(np.where(known, image, 0), (2, 2, 1)) / np.maximum(share, 0.25)
    coarse = smooth_fill(coarse, share[..., 0] == 0, 4 * tension)
    at = np.array(np.nonzero(missing))
    cross = at[..., None] + [[[0, -1, 1, 0, 0]], [[0, 0, 0, -1, 1]]]
    cross = np.ravel_multi_index(tuple(cross), missing.shape, mode="clip")
    weights = np.tile(np.array([4, -1, -1, -1, -1], image.dtype), len(cross))
    rows = weights, cross.ravel(), np.arange(0, cross.size + 1, 5)
    bend = sparse.csr_array(rows, (len(cross), missing.size))  # −Δ at the missing pixels
    stiffness, filled = bend @ bend.T + tension * bend[:, np.flatnonzero(missing)], image.copy()
    for u, small in zip(np.moveaxis(filled, -1, 0), np.moveaxis(coarse, -1, 0), strict=True):
        u[missing] = ndimage.map_coordinates(small, at / 2 - 0.25, order=1, mode="nearest")
        force = bend @ (ndimage.laplace(u) - tension * u).ravel()
        with borrowed():  # so that its sums do not depend on the number of threads
            u[missing] += cg(stiffness, force, maxiter=_CG_STEPS, rtol=1e-4, atol=1e-12)[0]
    return filled


def krige(pilot: np.ndarray, missing: np.ndarray, size: int, tick: Tick) -> np.ndarray:
    """Predict each patch's missing pixels from its known ones y, and average the overlaps.

    The prediction is the Gaussian conditional mean, CAᵀ(ACAᵀ)⁻¹y. The covariance C is that of the
    nearby patches that look alike in ``pilot``, a filled image. All channels share C, and so their
    weights, which leaves no colour fringes. Patches have an odd ``size``.
    """
    margin = size - 1 + _REACH
    padded = np.pad(pilot, [(margin, margin), (margin, margin), (0, 0)], mode="symmetric")
    known, result = np.pad(~missing, margin), pilot.copy()

    def correct(box: Box) -> None:
        area = tuple(slice(side.start, side.stop + 2 * margin) for side in box)
        result[box] += _correction(padded[area], known[area], missing[box], size)
        tick(int(missing[box].sum()))

    each(correct, tiles(missing, 20 * (size // 2)))
    return result


def _correction(pilot: np.ndarray, known: np.ndarray, wanted: np.ndarray, size: int) -> np.ndarray:
    """The patches' mean correction of the wanted pixels. The other arrays have a margin."""
    shape, n, stride, side = (size, size), size**2, size // 2, 2 * _REACH + 1
    patches = sliding_window_view(pilot, shape, (0, 1))
    patches = patches.reshape(*patches.shape[:3], n)
    patches = patches - patches.mean(axis=-1, keepdims=True)
    nearby, energies = (
        np.moveaxis(sliding_window_view(a, (side, side), (0, 1)), (-2, -1), (2, 3))
        for a in (patches, np.square(patches).sum(axis=(2, 3)))
    )
    inner = np.s_[_REACH:-_REACH, _REACH:-_REACH]
    seen = sliding_window_view(known[inner], shape)
    gaps = sliding_window_view(np.pad(wanted, size - 1), shape)[::stride, ::stride]
    needed = gaps.any(axis=(2, 3)) & seen[::stride, ::stride].any(axis=(2, 3))
    tops, lefts = (stride * index for index in np.nonzero(needed))
    if not len(tops):
        return np.zeros((), pilot.dtype)

    def covariances(first: int) -> np.ndarray:
        at = tops[first : first + batch], lefts[first : first + batch]
        stacks = len(at[0]), side**2, -1
        return _covariance(nearby[at].reshape(stacks), energies[at].reshape(stacks), n)

    batch = 1 + _BATCH_SAMPLES // (n * pilot.shape[2])
    covariance = np.concatenate([covariances(first) for first in range(0, len(tops), batch)])
    own, a = patches[inner][tops, lefts].mT, seen[tops, lefts].reshape(-1, n, 1)
    system = covariance * (a & a.mT) + _NUGGET * np.eye(n, dtype=pilot.dtype)
    change = covariance @ np.linalg.solve(system, own * a) - own
    rows = np.dstack([change, np.ones_like(change[..., 0])])
    rows *= a.mean(axis=1, keepdims=True) ** 2  # a patch that knows more counts for more
    taper = np.outer(*[np.hanning(size + 2)[1:-1]] * 2)[..., None].astype(pilot.dtype)
    pixels = tuple(np.array([tops, lefts])[..., None, None] + np.indices(shape)[:, None])
    total = np.zeros((*known[inner].shape, pilot.shape[2] + 1), pilot.dtype)
    np.add.at(total, pixels, rows.reshape(len(tops), *shape, -1) * taper)
    total = total[size - 1 : 1 - size, size - 1 : 1 - size]
    return wanted[..., None] * total[..., :-1] / (total[..., -1:] + _PILOT_WEIGHT)


def _covariance(nearby: np.ndarray, energies: np.ndarray, n: int) -> np.ndarray:
    """For each stack of patches, their covariance, weighted by likeness to the middle one."""
    middle = nearby.shape[1] // 2
    distance = energies + energies[:, [middle]] - 2 * (nearby @ nearby[:, middle, :, None])
    distance = np.maximum(distance, 0) + 1e-9
    likeness = (1 + distance / np.partition(distance, _N_ALIKE, axis=1)[:, [_N_ALIKE]]) ** -2
    likeness[:, middle] = 0  # or the patch would only confirm its pilot
    nearby *= likeness
    samples = nearby.reshape(len(nearby), -1, n)
    covariance = samples.mT @ samples
    covariance /= np.trace(covariance, axis1=1, axis2=2)[:, None, None] / n + 1e-20
    return covariance + 1  # the patch's mean, which was taken out, is uncertain too


def bridge(pilot: np.ndarray, missing: np.ndarray, tick: Tick) -> np.ndarray:
    """Krige each small hole in one piece, which carries stripes and straight edges through it."""
    cores, result = ndimage.minimum_filter(missing, _NARROWEST), pilot.copy()
    labels, _ = ndimage.label(ndimage.maximum_filter(cores, _NARROWEST + 6))
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        if max(labels[box].shape) <= _WIDEST:
            area = around(box, _WINDOW)
            hole = (labels[area] == number) & missing[area]
            with borrowed():
                result[area][hole] = _fill_hole(pilot[area], hole, ~missing[area])
            tick(int(hole.sum()))
    return result


def _fill_hole(pilot: np.ndarray, hole: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The hole's conditional mean, given known pixels that thin out with distance from it."""
    distance, chance = ndimage.distance_transform_edt(~hole), np.random.default_rng(0).random
    used = known & (distance < 16) & (chance(hole.shape) * distance**1.5 < 4)
    if (rim := np.count_nonzero(distance[used] <= 3)) < 2:
        return pilot[hole]
    rows, columns = np.argwhere(used)[np.argsort(-distance[used], kind="stable")].T  # rim last
    u = pilot.astype(float) - (mean := pilot[used].mean(axis=0))
    for _ in range(2):  # a better fill gives a better covariance
        covariance = _stationary_covariance(u, hole)
        system = covariance[rows[:, None] - rows, columns[:, None] - columns]
        factor = linalg.cholesky(system + _NUGGET * np.eye(len(rows)), lower=True)
        weights = np.zeros((u.shape[2], *covariance.shape))
        weights[:, rows, columns] = linalg.cho_solve((factor, True), u[rows, columns]).T
        u[hole] = fft.irfft2(fft.rfft2(weights) * fft.rfft2(covariance))[:, *np.nonzero(hole)].T
    # The guard: trust the fill as far as the outer pixels predict the rim. Its errors are LLᵀw.
    errors = weights[:, rows, columns][:, -rim:] @ factor[-rim:, -rim:] @ factor[-rim:, -rim:].T
    doubt = np.sqrt(np.mean(errors**2) / (u[rows, columns][-rim:].var(axis=0).mean() + 1e-12))
    return pilot[hole] + max(1 - 0.4 * doubt, 0) * (u + mean - pilot)[hole]


def _stationary_covariance(u: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """At each lag, near the hole. Taken from the gradients, whose flatter spectrum leaks less."""
    offsets = np.indices(hole.shape) - np.argwhere(hole).mean(axis=0)[:, None, None]
    taper = np.exp(-np.sum(offsets**2, axis=0) / (2 * _TAPER**2))
    slopes = np.dstack([np.diff(u, axis=axis, append=u.take([-1], axis)) for axis in (0, 1)])
    side = 2 * fft.next_fast_len((max(hole.shape) + _WINDOW) // 2)
    power = np.sum(abs(fft.rfft2(np.moveaxis(slopes, 2, 0) * taper, (side, side))) ** 2, axis=0)
    f = np.array(np.meshgrid(*[fft.fftfreq(side)] * 2))
    power = fft.fft2(fft.irfft2(power) * np.exp(-np.sum((f * side / _LAG) ** 2, axis=0) / 2)).real
    gain = np.sum(4 * np.sin(np.pi * f) ** 2, axis=0)  # of the gradient
    covariance = fft.ifft2(np.maximum(power, 1e-20) / (gain + 0.003)).real
    return covariance / covariance[0, 0] + 1  # the mean is uncertain too
