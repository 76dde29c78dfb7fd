"""The cartoon term: its TV step, and the iteration against section 5.2's ADMM written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear
from skimage.restoration import denoise_tv_chambolle

from slicelib import reference
from slicelib.applications.iteration import cartoon_of, learn
from slicelib.steps.cartoon import EDGE, Cartoon, denoise_tv, divergence, gradient

SHAPE, ATOM_SHAPE, N = (7, 6), (3, 2), 6
LAM, XI, RHO, ETA, N_ITER = 0.1, 0.08, 2.5, 0.7, 8


def noisy_square(shape=(14, 11)):
    image = 0.1 * np.random.default_rng(0).standard_normal(shape)
    image[3:9, 4:] += 1
    return image


def dense_solve(x, known, slices, cartoon):
    """argmin ½‖A(X − ΣRᵢᵀsᵢ − X_C)‖² + ½ρ‖s − slices‖² + ½η‖X_C − cartoon‖²."""
    units = np.eye(x.size)
    placing = np.array([reference.extract(e.reshape(SHAPE), ATOM_SHAPE).ravel() for e in units])
    model = np.hstack([placing, units])[known.ravel()]
    weights = np.r_[np.full(slices.size, RHO), np.full(x.size, ETA)]
    right = model.T @ x[known] + weights * np.r_[slices.ravel(), cartoon.ravel()]
    solution = np.linalg.solve(model.T @ model + np.diag(weights), right)
    return solution[: slices.size].reshape(slices.shape), solution[slices.size :].reshape(SHAPE)


def closed_form(n):
    """Section 5.2's joint update, with `n` where it prints n²."""

    def solve(x, known, slices, cartoon):
        p, q = reference.extract(x, ATOM_SHAPE) + RHO * slices, x + ETA * cartoon
        shared = (reference.place(p, SHAPE, ATOM_SHAPE) / RHO + q / ETA) / (1 + n / RHO + 1 / ETA)
        return (p - reference.extract(shared, ATOM_SHAPE)) / RHO, (q - shared) / ETA

    return solve


def distance_to_literal_admm(solve, masked, isotropic=True):
    """The largest difference in needles or cartoon between the solver and the literal ADMM."""
    rng = np.random.default_rng(1)
    x, start = noisy_square(SHAPE) + 0.3 * rng.standard_normal(SHAPE), noisy_square(SHAPE) / 2
    known = rng.random(SHAPE) > 0.3 * masked
    D = rng.standard_normal((4, N))
    D /= np.linalg.norm(D, axis=1, keepdims=True)

    s = reference.extract(known * (x - start), ATOM_SHAPE) / N
    x_c = start + known * (x - start) * RHO / (N * ETA)
    u, v_c, tv_dual = np.zeros_like(s), np.zeros(SHAPE), None
    for _ in range(N_ITER):
        alpha = reference.pursuit(s + u, D, LAM / RHO)
        z, tv_dual = denoise_tv(x_c + v_c, XI / ETA, isotropic, 5, tv_dual)
        s, x_c = solve(x, known, alpha @ D - u, z - v_c)
        u, v_c = u + s - alpha @ D, v_c + x_c - z
    assert np.count_nonzero(alpha) > 10

    result = learn(
        [np.where(known, x, np.nan)[..., None]],
        [~known[..., None] if masked else None],
        D.reshape(4, *ATOM_SHAPE, 1),
        LAM,
        rho=RHO,
        max_iter=N_ITER,
        update=None,
        cartoon=Cartoon(start[..., None], XI, ETA, isotropic, n_steps=5),
    )
    needles, cartoon = result.codes()[0].needles.toarray(), cartoon_of(result).image[..., 0]
    return max(np.abs(needles - alpha).max(), np.abs(cartoon - z).max())


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("masked", [False, True])
def test_iteration_equals_literal_admm_with_a_dense_solve(masked, isotropic):
    assert distance_to_literal_admm(dense_solve, masked, isotropic) < 1e-9


def test_the_denominator_needs_n_and_not_the_printed_n_squared():
    assert distance_to_literal_admm(closed_form(N), masked=False) < 1e-9
    assert distance_to_literal_admm(closed_form(N**2), masked=False) > 1e-2


@pytest.mark.parametrize("weight", [0.03, 0.2])
def test_tv_step_equals_scikit_image(weight):
    image = noisy_square()
    expected = denoise_tv_chambolle(image, weight, eps=0, max_num_iter=8000)
    assert_allclose(denoise_tv(image, weight, n_steps=2000)[0], expected, atol=3e-4)


def difference_matrices(height, width):
    down, across = (np.diff(np.eye(side), axis=0) for side in (height, width))
    return np.vstack([np.kron(down, np.eye(width)), np.kron(np.eye(height), across)])


def test_anisotropic_step_equals_its_dual_solved_as_bounded_least_squares():
    image = noisy_square((8, 7))
    adjoint = difference_matrices(8, 7).T
    dual = lsq_linear(adjoint, image.ravel(), (-0.1, 0.1), tol=1e-14).x
    found, _ = denoise_tv(image, 0.1, isotropic=False, n_steps=3000)
    assert_allclose(found.ravel(), image.ravel() - adjoint @ dual, atol=1e-5)


def test_warm_started_short_steps_reach_the_same_answer():
    image, dual = noisy_square(), None
    for _ in range(300):
        found, dual = denoise_tv(image, 0.05, n_steps=5, dual=dual)
    assert_allclose(found, denoise_tv(image, 0.05, n_steps=2000)[0], atol=1e-3)


def test_divergence_is_minus_the_adjoint_of_gradient():
    a, b = np.random.default_rng(0).standard_normal((2, 5, 4, 3))
    assert np.vdot(gradient(a), gradient(b)) == pytest.approx(-np.vdot(a, divergence(gradient(b))))


def test_penalty_of_a_step_in_two_channels():
    image = np.zeros((5, 4, 2))
    image[:, 2:] = 0.3, 0.4
    assert Cartoon(image, xi=2).penalty() == pytest.approx(2 * 5 * 0.5)
    assert Cartoon(image, xi=np.ones((5, 1)) * [1, 3, 1, 1]).penalty() == pytest.approx(3 * 5 * 0.5)
    reweighted = 2 * 5 * 2 * EDGE * np.log(1 + 0.5 / EDGE)
    assert Cartoon(image, xi=2, reweight=True).penalty() == pytest.approx(reweighted)


def test_reweighted_steps_lower_their_own_objective():
    image = noisy_square()
    cartoon, values = Cartoon(image, xi=0.1, n_steps=500, reweight=True), []
    for _ in range(5):
        values.append(np.sum((cartoon.image - image) ** 2) / 2 + cartoon.penalty())
        cartoon = cartoon.step(image - cartoon.image)
    assert (np.diff(values) < 0).all()
