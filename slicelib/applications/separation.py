"""Cartoon and texture (section 5.2)."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from slicelib import checks
from slicelib.applications.iteration import cartoon_of, learn
from slicelib.applications.pooled import pooled
from slicelib.coding import lam_max
from slicelib.solvers.starting_atoms import initial_atoms
from slicelib.steps.cartoon import Cartoon, denoise_tv

LAM = 0.045
_ETA = 0.5
_FIRST_WEIGHT = 0.7  # strong, since reweighting holds on to any texture that the start keeps


@dataclass(frozen=True)
class Separation:
    """The parts of an image, as floats in its own layout and units.

    Attributes
    ----------
    cartoon, texture : ndarray
        They add up to the image. An alpha channel stays with the cartoon.
    coded : ndarray
        DΓ, the share of the texture that the atoms explain. The rest is mostly noise.
    atoms : ndarray, (n_atoms, *atom_shape[, channels])
        The texture dictionary. Each atom has unit norm and zero mean.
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
    n_atoms: int = 20,
    atom_shape: tuple[int, int] = (11, 11),
    max_iter: int = 50,
    channel_axis: int | None = None,
    random_state: checks.Seed = 0,
    verbose: bool = False,
) -> Separation:
    """Split an image into a piecewise-smooth cartoon and a texture (section 5.2).

    Minimizes ½‖X − DΓ − Z‖² + λ‖Γ‖₁ + ξ·TV(Z) over the cartoon Z, the needles Γ and the atoms D,
    with the image X scaled to a contrast of 1.

    Parameters
    ----------
    image : array, (H, W), or with a channel axis
        Of any real dtype and scale. The last of 2 or 4 channels is alpha.
    lam, xi : float
        The prices of texture and of cartoon. Raising `xi` moves detail into the texture.
    isotropic : bool
        False sums the two differences' magnitudes in TV, which favours upright edges.
    reweight : bool
        Charge tall edges less than ripples, so that they stay whole in the cartoon.
        False gives the paper's plain TV.
    n_atoms, atom_shape, max_iter
        The size of the dictionary, and the number of iterations.
    channel_axis : int or None
        The axis that holds channels, which then share their needles and their edges.
    random_state : int, Generator or None
        Chooses the patches that the atoms start from.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    Separation
        With `cartoon`, `texture`, `coded` and `atoms`.
    """
    checks.choice(method, "method", ["slice", "pooled"])
    lam, xi = LAM if lam is None else lam, 0.015 if xi is None else xi
    lam, xi = checks.number(lam, "lam", 0, above=True), checks.number(xi, "xi", 0, above=True)
    n_atoms, max_iter = checks.count(n_atoms, "n_atoms"), checks.count(max_iter, "max_iter")
    lengths = tuple(checks.count(k, "atom_shape") for k in np.ravel(atom_shape).tolist())
    if len(lengths) != 2 or lengths == (1, 1):
        raise ValueError(f"atom_shape must be 2 lengths, not both 1; got {atom_shape!r}")
    for name, flag in ("isotropic", isotropic), ("reweight", reweight):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False; got {flag!r}")
    rng = checks.generator(random_state)

    pixels, colours = split_alpha(image, channel_axis)
    offset, scale = np.median(colours, axis=(0, 1)), _contrast(colours)
    x = (colours - offset) / scale
    if method == "pooled":
        height, width, n = x.shape
        planes = np.moveaxis(x, -1, 0).astype(np.float32, order="C")
        *found, atoms = pooled(np.pad(planes, [(0, 0), (0, -height % 4), (0, -width % 4)], "edge"))
        parts = np.zeros((2, *pixels.shape), pixels.dtype)
        parts[..., :n] = scale * np.moveaxis(np.array(found)[..., :height, :width], 1, -1)
        texture, coded, pixels = (
            checks.restore_channels(p, channel_axis) for p in (*parts, pixels)
        )
        return Separation(pixels - texture, texture, coded, atoms)
    start = np.moveaxis(denoise_tv(np.moveaxis(x, -1, 0), _FIRST_WEIGHT, isotropic, 60)[0], 0, -1)
    atoms = initial_atoms([x - start], [None], n_atoms, lengths, rng)
    cartoon = Cartoon(start, xi, _ETA, isotropic, reweight=reweight)
    result = learn(
        [x],
        [None],
        atoms,
        lam,
        rho=max(lengths[0] * lengths[1] / 15, 2),
        max_iter=max_iter,
        zero_mean=True,
        cartoon=cartoon,
        rng=rng,
        verbose=verbose,
    )

    rest = x - cartoon_of(result).image
    # At the default λ, empty codes are an answer: the image has no texture.
    if not result.nonzeros and lam > LAM and 0 < lam_max(rest, result.atoms, None, -1) <= lam:
        warnings.warn(
            f"every code is empty at lam={lam:g}. Try lam={min(LAM, 3 * xi):g}", stacklevel=2
        )

    texture, coded = np.zeros((2, *pixels.shape), pixels.dtype)
    texture[..., : x.shape[-1]] = scale * rest
    coded[..., : x.shape[-1]] = scale * result.codes()[0].reconstruct()
    texture, coded, pixels = (
        checks.restore_channels(part, channel_axis) for part in (texture, coded, pixels)
    )
    atoms = result.atoms[..., 0] if channel_axis is None else result.atoms
    return Separation(pixels - texture, texture, coded, atoms.copy())


def split_alpha(image: ArrayLike, channel_axis: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The image as floats with channels last, and a view of it without alpha."""
    array = checks.finite_array(image, "image")
    pixels, missing = checks.signal(array, None, 2, channel_axis, "image")
    if missing is not None:
        raise ValueError(
            f"image must be whole; got {missing.sum()} masked values. Inpaint it first"
        )
    pixels = pixels.astype(np.float32) if array.dtype.itemsize <= 2 else pixels
    return pixels, pixels[..., :-1] if pixels.shape[-1] in (2, 4) else pixels


def _contrast(colours: np.ndarray) -> float:
    """The spread of the values, without a few outliers. Equal channels then act as one gray."""
    least, low, high, most = np.percentile(colours, [0, 0.5, 99.5, 100], axis=(0, 1))
    return float(np.hypot.reduce(np.maximum(high - low, (most - least) / 20))) or 1.0
