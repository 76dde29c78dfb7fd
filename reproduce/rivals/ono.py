"""Cartoon and texture by the block nuclear norm (Ono, Miyata and Yamada, 2014).

    minimize  weight·TV(cartoon) + Σₖ Σ_blocks ‖block of shearₖ(textureₖ)‖_*
    so that   cartoon + Σₖ textureₖ = image, and each textureₖ has zero mean.

A regular pattern, once sheared upright, has blocks of low rank. This is an implementation of that
problem by ADMM. The authors' MATLAB is public (github.com/mdipcit/CTdecomp_BNN), and a test
compares the two on Sakura. Their default, λ = 0.3, is `WEIGHT` here.
"""

import numpy as np
from scipy.fft import dctn, idctn

from slicelib.steps.cartoon import divergence, gradient, magnitude

BLOCK = 16
SHEARS = (0, 1, -1)  # 0° and ±45°
SHIFTS = ((0, 0), (0, BLOCK // 2), (BLOCK // 2, 0), (BLOCK // 2, BLOCK // 2))
STEP = 0.1
WEIGHT = 0.6


def block_indices(height: int, width: int) -> np.ndarray:
    """Flat pixel indices (shears, blocks, BLOCK, BLOCK) of half-overlapping, wrapping blocks."""
    y, x = np.mgrid[:height, :width]
    grids = [
        (y + down) % height * width + (x + across + shear * (y + down)) % width
        for shear in SHEARS
        for down, across in SHIFTS
    ]
    blocks = np.reshape(grids, (-1, BLOCK, width // BLOCK, BLOCK)).swapaxes(1, 2)
    return blocks.reshape(len(SHEARS), -1, BLOCK, BLOCK)


def shrink_singular_values(blocks: np.ndarray, threshold: float) -> np.ndarray:
    """The proximal map of the nuclear norm, through BᵀB, which is cheaper than an SVD."""
    squares, vectors = np.linalg.eigh(blocks.swapaxes(-1, -2) @ blocks)
    kept = 1 - threshold / np.sqrt(np.maximum(squares, threshold**2))
    return blocks @ (vectors * kept[..., None, :]) @ vectors.swapaxes(-1, -2)


def cartoon(image: np.ndarray, weight: float = WEIGHT, n_iter: int = 60) -> np.ndarray:
    """The cartoon of a gray image in [0, 1]. The texture is the rest."""
    x = np.pad(image.astype(float), [(0, -side % BLOCK) for side in image.shape], "symmetric")
    indices = block_indices(*x.shape)
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in x.shape)
    laplacian = down[:, None] + across  # its eigenvalues, in the cosine basis
    coupling = len(SHIFTS) / len(SHEARS)

    edges, edges_dual = np.zeros((2, 2, *x.shape))
    blocks, blocks_dual = np.zeros((2, *indices.shape))
    for _ in range(n_iter):
        # Least squares under the constraints: the textures share what the cartoon leaves.
        pairs = zip(indices, blocks - blocks_dual, strict=True)
        textures = np.stack([np.bincount(i.ravel(), b.ravel()) for i, b in pairs]) / len(SHIFTS)
        textures -= textures.mean(axis=1, keepdims=True)
        rest = x - textures.sum(axis=0).reshape(x.shape)
        right_side = coupling * rest - divergence(edges - edges_dual)
        estimate = idctn(dctn(right_side) / (laplacian + coupling))
        textures += (rest - estimate).ravel() / len(SHEARS)

        target = gradient(estimate) + edges_dual
        edges = target * (1 - STEP * weight / np.maximum(magnitude(target, True), STEP * weight))
        edges_dual = target - edges

        target = np.stack(list(map(np.take, textures, indices))) + blocks_dual
        blocks = shrink_singular_values(target, STEP)
        blocks_dual = target - blocks
    return estimate[: image.shape[0], : image.shape[1]]
