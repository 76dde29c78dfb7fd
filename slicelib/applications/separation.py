"""Cartoon and texture (section 5.2)."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt, gaussian_filter

from slicelib import checks
from slicelib.applications.iteration import Advance, cartoon_of, learn, progress_bar
from slicelib.applications.pooled import discount, pooled
from slicelib.coding import lam_max
from slicelib.solvers.starting_atoms import initial_atoms
from slicelib.steps.cartoon import Cartoon, denoise_tv

LAM, XI = 0.045, 0.015
METHODS = ("slice", "pooled")


@dataclass(frozen=True)
class Separation:
    """The parts of an image, as floats in its own layout and units.

    Attributes
    ----------
    cartoon, texture : ndarray
        They add up to the image. An alpha channel and masked samples stay with the cartoon.
    coded : ndarray
        DΓ, the share of the texture that the atoms explain. The rest is mostly noise.
    atoms : ndarray, (n_atoms, *atom_shape[, channels])
        The texture dictionary, of unit norms. With "pooled", that of the most textured tile.
    """

    cartoon: np.ndarray
    texture: np.ndarray
    coded: np.ndarray
    atoms: np.ndarray


def separate(
    image: ArrayLike,
    *,
    method: str = "slice",
    lam: float | None = None,
    xi: float | None = None,
    isotropic: bool = True,
    reweight: bool = True,
    n_atoms: int | None = None,
    atom_shape: tuple[int, int] | None = None,
    max_iter: int | None = None,
    channel_axis: int | None = None,
    random_state: checks.Seed = 0,
    verbose: bool | Advance = False,
) -> Separation:
    """Split an image into a piecewise-smooth cartoon and a texture (section 5.2).

    Parameters
    ----------
    image : array, (H, W), or with a channel axis
        Of any real dtype and scale, masked or not. The last of 2 or 4 channels is alpha.
    method : {"slice", "pooled"}
        "slice" minimizes ½‖X − DΓ − Z‖² + λ‖Γ‖₁ + ξ·TV(Z), for X scaled to a contrast of 1.
        "pooled", this project's addition, is faster. It takes only `channel_axis` and `verbose`.
    lam, xi : float, optional
        The prices of texture and of cartoon. Raising `xi` moves detail into the texture. With
        `reweight` and neither given, both follow the texture's amplitude. Else 0.045 and 0.015.
    isotropic : bool
        False sums the two differences' magnitudes in TV, which favours upright edges.
    reweight : bool
        Charge tall edges less than ripples, so that they stay whole. False is the paper's model.
    n_atoms, atom_shape, max_iter : optional
        By default 20 atoms of 11×11, and 50 iterations, or 20 if `lam` and `xi` are automatic.
    channel_axis : int or None
        The axis that holds channels, which then share their edges.
    random_state : int, Generator or None
        Chooses the patches that the atoms start from.
    verbose : bool or callable
        Show a progress bar, or report each finished share of the work to this function.

    Returns
    -------
    Separation
    """
    checks.choice(method, "method", METHODS)
    sizes = {"n_atoms": n_atoms, "atom_shape": atom_shape, "max_iter": max_iter}
    given = [name for name, value in {"lam": lam, "xi": xi, **sizes}.items() if value is not None]
    given += [] if isinstance(random_state, int) and random_state == 0 else ["random_state"]
    for name, flag in ("isotropic", isotropic), ("reweight", reweight):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False; got {flag!r}")
        given += [] if flag else [name]
    if method == "pooled" and given:
        raise ValueError(f"{given[0]} is an option of method='slice'; got method='pooled'")
    automatic = reweight and lam is None and xi is None
    lam = LAM if lam is None else checks.number(lam, "lam", 0, above=True)
    xi = XI if xi is None else checks.number(xi, "xi", 0, above=True)
    n_atoms = 20 if n_atoms is None else checks.count(n_atoms, "n_atoms")
    n_iter = (20 if automatic else 50) if max_iter is None else checks.count(max_iter, "max_iter")
    lengths = np.ravel((11, 11) if atom_shape is None else atom_shape).tolist()
    if len([checks.count(k, "atom_shape") for k in lengths]) != 2 or lengths == [1, 1]:
        raise ValueError(f"atom_shape must be 2 lengths, not both 1; got {atom_shape!r}")
    rng = checks.generator(random_state)

    def by_slices(x: np.ndarray) -> list[np.ndarray]:
        if automatic:  # maps, with the edges reweighted once and for all
            texture, _, _, amplitude = pooled(x, lambda share: advance(0.05 * share))
            xis = (0.5 * amplitude + 0.004) * discount(np.moveaxis(x - texture, -1, 0))
            cartoon = Cartoon(x - texture, xis, 0.5, isotropic)
        else:
            start = np.moveaxis(denoise_tv(np.moveaxis(x, -1, 0), 0.15, isotropic, 60)[0], 0, -1)
            cartoon = Cartoon(start, xi, 0.5, isotropic, reweight=reweight)
        result = learn(
            [x],
            [None],
            initial_atoms([x - cartoon.image], [None], n_atoms, tuple(lengths), rng),
            np.maximum(0.5 * amplitude, 0.02) if automatic else lam,
            rho=max(lengths[0] * lengths[1] / 15, 2),
            max_iter=n_iter,
            zero_mean=True,
            cartoon=cartoon,
            rng=rng,
            callback=lambda _: [advance(0.95 / n_iter)],  # a bare True would end the run
        )
        rest = x - cartoon_of(result).image
        # At the default λ, empty codes are an answer: the image has no texture.
        if not result.nonzeros and lam > LAM and 0 < lam_max(rest, result.atoms, None, -1) <= lam:
            advice = f"every code is empty at lam={lam:g}. Try lam={min(LAM, 3 * xi):g}"
            warnings.warn(advice, stacklevel=3)
        if automatic:
            rest -= gaussian_filter(rest, (5, 5, 0))  # gives back the shading that TV flattened
        return [rest, result.codes()[0].reconstruct(), result.atoms]

    with progress_bar("separate", verbose) as advance:
        pixels, colours, missing = split_alpha(image, channel_axis)
        x, scale = _normalized(colours, missing)
        found = by_slices(x) if method == "slice" else pooled(x.astype(np.float32), advance)
        parts = np.zeros((2, *pixels.shape), pixels.dtype)
        for part, values in zip(parts, found[:2], strict=True):
            np.multiply(scale, values, out=part[..., : x.shape[-1]], where=~missing)
    texture, coded = (checks.restore_channels(part, channel_axis) for part in parts)
    atoms = (found[2][..., 0] if channel_axis is None else found[2]).astype(pixels.dtype)
    return Separation(np.subtract(np.asarray(image), texture, dtype=x.dtype), texture, coded, atoms)


def split_alpha(image: ArrayLike, channel_axis: int | None) -> tuple[np.ndarray, ...]:
    """The image as floats with channels last, a view of it without alpha, and that view's mask."""
    array = checks.real_array(image, "image")
    pixels, missing = checks.signal(array, None, 2, channel_axis, "image")
    pixels = pixels.astype(np.float32, copy=False) if array.dtype.itemsize <= 2 else pixels
    missing = np.broadcast_to(False if missing is None else missing, pixels.shape)
    colours = np.s_[..., :-1] if pixels.shape[-1] in (2, 4) else ...
    return pixels, pixels[colours], missing[colours]


def _normalized(colours: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, float]:
    """The colours at a median of 0 and a contrast of 1, with their gaps filled, and the scale."""
    x, spreads = colours.copy(), []
    for plane, gaps in zip(np.moveaxis(x, -1, 0), np.moveaxis(missing, -1, 0), strict=True):
        if gaps.all():
            continue
        least, low, median, high, most = np.percentile(plane[~gaps], [0, 0.5, 50, 99.5, 100])
        spreads.append(max(high - low, (most - least) / 20))  # without a few outliers
        plane -= median
        if gaps.any():  # a mirror image of what surrounds a gap makes no edge at its rim
            nearest = distance_transform_edt(gaps, None, False, return_indices=True)[:, gaps]
            plane[gaps] = plane[tuple(nearest)]
            opposite = 2 * nearest - np.nonzero(gaps)
            plane[gaps] = plane.flat[np.ravel_multi_index(opposite, gaps.shape, "clip")]
    scale = math.hypot(*spreads) or 1.0  # equal channels then act as one gray
    return x / scale, scale
