"""Cartoon and texture in the style of Zhang and Patel (2016), whose code was not available.

Two convolutional dictionaries, learned beforehand on cartoons and on textures, stay fixed:

    minimize  ½‖image − cartoon − D_t Γ_t‖² + λ‖Γ_t‖₁ + λ_c‖Γ_c‖₁ + weight·TV(cartoon) + ½μ‖∇S‖²
    where     cartoon = D_c Γ_c + S.

The smooth part S carries the shading that small atoms cannot. It, the constants and the training
images are this project's choices, so results say little about the authors' own method.
"""

import numpy as np
from scipy.fft import irfft2, rfft2
from scipy.ndimage import gaussian_filter

import slicelib as sl
from reproduce import data
from reproduce.mixtures import mixture
from slicelib.steps.cartoon import magnitude

LAM_TEXTURE, LAM_CARTOON, SMOOTHNESS = 0.05, 0.01, 0.3
RHO, SIGMA = 2.0, 1.0  # ADMM penalties on the codes and on the cartoon's gradient
MARGIN = 8  # mirrored, since Fourier convolutions wrap around
TRAINING_SEEDS = range(1000, 1008)


def learn_dictionaries(n_iter: int = 40, size: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """Cartoon atoms from generated cartoons; texture atoms from generated and real textures."""
    mixtures = [mixture(seed, size) for seed in TRAINING_SEEDS]
    photographs = [data.centre(data.photograph(name), size) for name in ("Gravel", "Grass")]

    def learn(images: list[np.ndarray], n_atoms: int) -> np.ndarray:
        details = [image - gaussian_filter(image, 3) for image in images]
        model = sl.ConvDictionaryLearning(
            n_atoms, (11, 11), lam=0.2, max_iter=n_iter, tol=0, random_state=0
        )
        return model.fit(details).atoms_

    cartoon_atoms = learn([m.cartoon for m in mixtures], 16)
    texture_atoms = learn([m.texture for m in mixtures] + photographs, 48)
    return cartoon_atoms, texture_atoms - texture_atoms.mean(axis=(1, 2), keepdims=True)


def cartoon(
    image: np.ndarray,
    weight: float = 0.022,
    *,
    dictionaries: tuple[np.ndarray, np.ndarray],
    n_iter: int = 60,
) -> np.ndarray:
    """The cartoon of a gray image in [0, 1], by ADMM in the Fourier domain."""
    padded = np.pad(image, MARGIN, "symmetric")
    shape, dtype = padded.shape, padded.dtype
    x = rfft2(padded)
    atoms = rfft2(np.concatenate(dictionaries).astype(dtype), shape)
    of_cartoon, of_texture = slice(len(dictionaries[0])), slice(len(dictionaries[0]), None)
    thresholds = np.full((len(atoms), 1, 1), LAM_TEXTURE / RHO, dtype)
    thresholds[of_cartoon] = LAM_CARTOON / RHO
    differences = rfft2(np.array([[[1, 0], [-1, 0]], [[1, -1], [0, 0]]], dtype), shape)
    laplacian = np.sum(np.abs(differences) ** 2, axis=0)

    # With the codes eliminated, each frequency's least squares has one unknown: the cartoon.
    power = np.abs(atoms) ** 2 / RHO
    to_image = 1 / (1 + power[of_texture].sum(axis=0))
    to_codes = SMOOTHNESS * laplacian / (1 + SMOOTHNESS * laplacian * power[of_cartoon].sum(axis=0))

    codes, codes_dual = np.zeros((2, len(atoms), *shape), dtype)
    edges, edges_dual = np.zeros((2, 2, *shape), dtype)
    for _ in range(n_iter):
        spectra = rfft2(codes - codes_dual)
        coded, texture = ((atoms[part] * spectra[part]).sum(0) for part in (of_cartoon, of_texture))
        from_edges = SIGMA * np.sum(differences.conj() * rfft2(edges - edges_dual), axis=0)
        estimate = to_image * (x - texture) + to_codes * coded + from_edges
        estimate /= to_image + to_codes + SIGMA * laplacian
        spectra[of_cartoon] += atoms[of_cartoon].conj() * (to_codes * (estimate - coded) / RHO)
        spectra[of_texture] += atoms[of_texture].conj() * (
            to_image * (x - estimate - texture) / RHO
        )

        target = irfft2(spectra, shape) + codes_dual
        codes_dual = np.clip(target, -thresholds, thresholds)
        codes = target - codes_dual

        target = irfft2(differences * estimate, shape) + edges_dual
        edges_dual = target / np.maximum(magnitude(target, True) * SIGMA / weight, 1)
        edges = target - edges_dual
    return irfft2(estimate, shape)[MARGIN:-MARGIN, MARGIN:-MARGIN]
