"""Table 2's protocol and methods. Each method maps a damaged image and its mask to an estimate."""

import numpy as np
from skimage.restoration import inpaint_biharmonic

import slicelib as sl
from reproduce.cache import cached
from reproduce.rivals import fourier

LABELS = {
    "heide": "Heide et al. (SPORCO)",
    "proposed": "Proposed (slice solver)",
    "image_specific": "Image specific (slice solver)",
    "biharmonic": "Biharmonic (scikit-image)",
    "inpaint": "sl.inpaint (slice solver, kriging)",
}


def psnr(image: np.ndarray, estimate: np.ndarray) -> float:
    """The paper's 20·log₁₀(√N / ‖X − X̂‖): the usual PSNR for a peak of 1."""
    return float(-10 * np.log10(np.mean(np.square(image - estimate, dtype=float))))


@cached
def restore(
    method: str,
    image: np.ndarray,
    mask: np.ndarray,
    atoms: np.ndarray | None = None,
    lam: float | None = None,
    n_iter: int = 25,
) -> np.ndarray:
    """Damage an image, estimate it, and put the known pixels back.

    "biharmonic" and "inpaint" take no atoms, λ or iterations. Every ρ is its solver's default.
    """
    if method not in LABELS:
        raise ValueError(f"method must be one of {', '.join(LABELS)}; got {method!r}")
    damaged = np.where(mask, 0, image)
    if method == "biharmonic":
        return inpaint_biharmonic(damaged, mask)
    if method == "inpaint":
        return sl.inpaint(damaged, mask)
    if atoms is None or lam is None:
        raise ValueError(f"method {method!r} needs atoms and lam; got None")

    if method == "heide":
        estimate = fourier.encode("heide", damaged, atoms, lam, mask, max_iter=n_iter).reconstruct()
    elif method == "proposed":
        estimate = sl.encode(damaged, atoms, lam, mask, max_iter=n_iter, tol=0).reconstruct()
    else:
        model = sl.ConvDictionaryLearning(
            len(atoms), atoms.shape[1:], lam, init=atoms, max_iter=n_iter, tol=0, random_state=0
        )
        estimate = model.fit(damaged, mask=mask).codes_[0].reconstruct()
    return np.where(mask, estimate, image)
