"""The cartoon term of the slice iteration: total variation and its denoising step (section 5.2)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

EDGE = 0.2  # reweighting makes steps above this cheaper, and those below dearer


def gradient(image: np.ndarray) -> np.ndarray:
    """Forward differences down and across, stacked on a new first axis; zero at the far border."""
    field = np.zeros((2, *image.shape), image.dtype)
    np.subtract(image[..., 1:, :], image[..., :-1, :], out=field[0, ..., :-1, :])
    np.subtract(image[..., 1:], image[..., :-1], out=field[1, ..., :-1])
    return field


def divergence(field: np.ndarray) -> np.ndarray:
    """Minus the adjoint of `gradient`, for a field that is zero where a gradient is."""
    image = field[0] + field[1]
    image[..., 1:, :] -= field[0, ..., :-1, :]
    image[..., 1:] -= field[1, ..., :-1]
    return image


def magnitude(field: np.ndarray, isotropic: bool) -> np.ndarray:
    """The lengths that total variation adds up. Channels share one, so their edges coincide."""
    squares = field * field
    if isotropic:
        squares = squares[:1] + squares[1:]
    if field.ndim == 4 and field.shape[1] > 1:
        squares = squares.sum(axis=1, keepdims=True)
    return np.sqrt(squares, out=squares)


def denoise_tv(
    image: np.ndarray,
    weight: float | np.ndarray,
    isotropic: bool = True,
    n_steps: int = 100,
    dual: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimize ½‖Z − image‖² + weight·TV(Z) over Z of shape (H, W) or (channels, H, W).

    Beck and Teboulle's accelerated projection on the dual. Returns Z and the dual variable, from
    which a later call on a similar image needs only a few steps. scikit-image's
    `denoise_tv_chambolle` cannot be restarted that way, and has no anisotropic form.
    """
    dual = np.zeros((2, *image.shape), image.dtype) if dual is None else dual
    ahead = dual
    for step in range(n_steps):
        # 1/8 is the longest safe step, since ‖gradient‖² ≤ 8.
        moved = gradient((image + divergence(ahead)) / 8)
        moved += ahead
        moved *= weight / np.maximum(magnitude(moved, isotropic), weight)
        ahead = moved - dual
        ahead *= step / (step + 3)
        ahead += moved
        dual = moved
    return image + divergence(dual), dual


@dataclass(frozen=True)
class Cartoon:
    """The term ξ·TV(Z), with the state that its ADMM step carries between iterations.

    `image` is Z, `xi` a number or a map, `eta` the penalty that ties Z to the rest of the model,
    and `n_steps` the number of inner steps of each warm-started denoising.

    With `reweight`, which is not in the paper, a gradient of length g costs 2ε·log(1 + g/ε) in
    place of g, for ε = `EDGE`. Each step then minimizes that cost's tangent at the last Z.
    """

    image: np.ndarray
    xi: float | np.ndarray
    eta: float = 1.0
    isotropic: bool = True
    n_steps: int = 5
    dual: np.ndarray | None = None
    reweight: bool = False

    def step(self, v: np.ndarray) -> Cartoon:
        """The next cartoon, Z = TV-denoise(Z + v/η, ξ/η), for the iteration's image `v`."""
        weight = self.xi / self.eta
        if self.reweight:
            weight = weight * 2 * EDGE / (EDGE + self._lengths())
        noisy = np.moveaxis(self.image + v / self.eta, -1, 0).copy()
        image, dual = denoise_tv(noisy, weight, self.isotropic, self.n_steps, self.dual)
        return replace(self, image=np.moveaxis(image, 0, -1), dual=dual)

    def penalty(self) -> float:
        """ξ·TV(Z), this term's share of the objective."""
        costs = 2 * EDGE * np.log1p(self._lengths() / EDGE) if self.reweight else self._lengths()
        return float(np.sum(self.xi * costs, dtype=float))

    def _lengths(self) -> np.ndarray:
        return magnitude(gradient(np.moveaxis(self.image, -1, 0)), self.isotropic)
