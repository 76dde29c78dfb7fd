"""`encode` and `Code`, against SciPy's convolution and scikit-learn's dense lasso."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal
from sklearn.linear_model import Lasso

import slicelib as sl

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
solvers = pytest.mark.parametrize("solver", ["slice", "working_set"])


def example(masked=True):
    rng = np.random.default_rng(0)
    x, atoms = rng.standard_normal((9, 11)), rng.standard_normal((3, 3, 5)) / 4
    return x, atoms, rng.random(x.shape) < (0.3 if masked else 0)


def dense_optimum(x, atoms, lam, mask, positive):
    weights = np.broadcast_to(
        np.pad(lam, [(1, 1), (2, 2)], "edge") if np.ndim(lam) else lam, (11, 15)
    )
    impulses = np.diag(1 / weights.ravel()).reshape(-1, 11, 15)
    design = np.array([signal.convolve(e, d, "valid")[~mask] for d in atoms for e in impulses]).T
    lasso = Lasso(
        1 / len(design), fit_intercept=False, tol=1e-13, max_iter=10**6, positive=positive
    )
    coef = lasso.fit(design, x[~mask]).coef_
    return np.sum((x[~mask] - design @ coef) ** 2) / 2 + abs(coef).sum()


@solvers
@pytest.mark.parametrize("case", ["plain", "masked", "lam per location", "positive"])
def test_both_solvers_reach_the_optimum_and_the_gap_bounds_it(solver, case):
    x, atoms, mask = example(case != "plain")
    lam = np.random.default_rng(1).uniform(0.3, 1, x.shape) if "lam" in case else 0.5
    options = {"positive": case == "positive"}
    optimum, seen = dense_optimum(x, atoms, lam, mask, **options), []
    keep = lambda progress: seen.extend(progress.codes() if progress.iteration < 40 else [])  # noqa: E731
    code = sl.encode(x, atoms, lam, mask, solver, max_iter=5000, tol=1e-5, callback=keep, **options)
    assert code.gap <= 1e-5
    assert code.objective == pytest.approx(optimum, rel=1e-5)
    for early in [*seen, code]:
        assert early.objective * (1 - early.gap) - 1e-9 <= optimum <= early.objective + 1e-9


@solvers
def test_the_code_agrees_with_scipy(solver):
    x, atoms, mask = example()
    code = sl.encode(x, atoms, 0.3, mask, solver, max_iter=12)
    maps = code.maps()
    expected = sum(signal.convolve(m, d, "valid") for m, d in zip(maps, atoms, strict=True))
    np.testing.assert_allclose(code.reconstruct(), expected, atol=1e-12)
    objective = np.sum((x - expected)[~mask] ** 2) / 2 + 0.3 * abs(maps).sum()
    assert code.objective == pytest.approx(objective, rel=1e-12)

    everywhere = code.slices(np.arange(11 * 15)).reshape(11 * 15, -1)
    np.testing.assert_allclose(
        sl.reference.place(everywhere, x.shape, (3, 5)), expected, atol=1e-12
    )
    np.testing.assert_array_equal(code.slices([[2, 7]]), code.slices([2 * 15 + 7]))
    with pytest.raises(ValueError, match="positions"):
        code.slices([[2, 15]])


@solvers
def test_channels_may_lie_on_any_axis(solver):
    rng = np.random.default_rng(0)
    x, atoms = rng.standard_normal((2, 8, 9)), rng.standard_normal((3, 3, 4, 2))
    code = sl.encode(x, atoms, 1, rng.random((8, 9)) < 0.2, solver, max_iter=9, channel_axis=0)
    pairs = list(zip(code.maps(), atoms, strict=True))
    expected = [sum(signal.convolve(m, d[..., c], "valid") for m, d in pairs) for c in range(2)]
    assert code.needles.nnz > 0
    np.testing.assert_allclose(code.reconstruct(), expected, atol=1e-12)


@solvers
def test_lam_max_is_where_codes_become_empty(solver):
    x, atoms, mask = example()
    largest = sl.lam_max(x, atoms, mask)
    assert sl.encode(x, atoms, 0.98 * largest, mask, solver, tol=0, max_iter=99).needles.nnz > 0
    with pytest.warns(UserWarning, match="every code is empty"):
        assert sl.encode(x, atoms, 1.001 * largest, mask, solver).needles.nnz == 0


@pytest.mark.parametrize(
    "option", [{"rho": 5}, {"pursuit": "omp"}, {"max_nonzero": 2}, {"subsample": 0.5}]
)
def test_the_working_set_refuses_the_options_of_the_other_solver(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} belongs to solver='slice'"):
        sl.encode(*example()[:2], solver="working_set", **option)


@solvers
def test_no_array_has_the_size_of_pixels_times_atoms(solver):
    x = np.random.default_rng(0).standard_normal((600, 600), np.float32)
    model = sl.ConvDictionaryLearning(128, (11, 11), 3.5, solver=solver, max_iter=3, random_state=0)
    tracemalloc.start()
    try:
        model.set_params(**({"rho": 80} if solver == "slice" else {})).fit(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.codes_[0].needles.nnz > 1000
    assert peak < 121 * x.nbytes / 3
