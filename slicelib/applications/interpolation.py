"""The linear fills that `inpaint` puts before and after the sparse code. Not in the paper.

Images are (H, W, channels) in float32, of range about 1. ``missing`` is (H, W).
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg
from skimage.transform import downscale_local_mean

from slicelib.threads import borrowed, each

_CG_STEPS = 100
_REACH = 12  # a patch learns from those up to this many pixels away
_N_ALIKE = 50  # roughly how many of them count
_NUGGET = 2e-3  # the noise that a known pixel is allowed, as a share of the patch's variance
_PILOT_WEIGHT = 1e-3  # so that the pilot takes over gradually, deep in a hole
_BATCH_SAMPLES = 1300  # of the patches whose neighbours are copied at once, to stay in the cache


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


def krige(
    pilot: np.ndarray, missing: np.ndarray, size: int, done: Callable[[int], object] = int
) -> np.ndarray:
    """Predict each patch's missing pixels from its known ones y, and average the overlaps.

    The prediction is the Gaussian conditional mean, CAᵀ(ACAᵀ)⁻¹y. The covariance C is that of the
    nearby patches that look alike in ``pilot``, a filled image. All channels share C, and so their
    weights, which leaves no colour fringes. Patches have an odd ``size``. ``done`` counts pixels.
    """
    margin, block = size // 2 + _REACH, 16 * (size // 2)
    padded = np.pad(pilot, [(margin, margin), (margin, margin), (0, 0)], mode="symmetric")
    known, wanted = np.pad(~missing, margin), np.pad(missing, margin)
    inner = np.s_[_REACH:-_REACH, _REACH:-_REACH]
    areas = [
        np.s_[top : top + block + 2 * margin, left : left + block + 2 * margin]
        for top, left in itertools.product(*(range(0, side, block) for side in missing.shape))
    ]
    areas = [area for area in areas if wanted[area][inner].any()]

    def block_sum(area: tuple[slice, slice]) -> np.ndarray:
        part = _krige_block(padded[area], known[area], wanted[area], size)
        done(int(wanted[area][margin:-margin, margin:-margin].sum()))
        return part

    total = np.zeros((*known.shape, pilot.shape[2] + 1), pilot.dtype)
    for area, part in zip(areas, each(block_sum, areas), strict=True):
        total[area][inner] += part
    total = total[margin:-margin, margin:-margin]
    return pilot + missing[..., None] * total[..., :-1] / (total[..., -1:] + _PILOT_WEIGHT)


def _krige_block(pilot: np.ndarray, known: np.ndarray, wanted: np.ndarray, size: int) -> np.ndarray:
    """The weighted sum of the patches' corrections, with the sum of weights as a last channel."""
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
    gaps = sliding_window_view(wanted[inner], shape)
    needed = np.asarray(gaps.any(axis=(2, 3)) & seen.any(axis=(2, 3)))
    taper = np.outer(*[np.hanning(size + 2)[1:-1]] * 2)[..., None].astype(pilot.dtype)

    total = np.zeros((*known[inner].shape, pilot.shape[2] + 1), pilot.dtype)
    tops, lefts = (stride * index for index in np.nonzero(needed[::stride, ::stride]))
    if not len(tops):
        return total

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
    down, across = np.indices(shape)
    pixels = tops[:, None, None] + down, lefts[:, None, None] + across
    np.add.at(total, pixels, rows.reshape(len(tops), *shape, -1) * taper)
    return total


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
