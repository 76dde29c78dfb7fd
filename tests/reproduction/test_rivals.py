"""The Fourier rivals solve slicelib's problem, and are scored and tuned fairly."""

import csv

import numpy as np
import pytest
from scipy.signal import convolve

import slicelib as sl
from reproduce.rivals import fourier, tune
from reproduce.rivals.objective import cropped_objective

needs_sporco = pytest.mark.skipif(not fourier.available(), reason="needs the rivals extra")


def unit_atoms(rng, shape):
    atoms = rng.standard_normal(shape)
    return atoms / np.linalg.norm(atoms, axis=(1, 2), keepdims=True)


def test_the_common_objective_equals_scipys_convolutions():
    rng = np.random.default_rng(0)
    atoms, images = unit_atoms(rng, (3, 4, 2)), rng.standard_normal((2, 7, 9))
    maps, mask = rng.standard_normal((2, 3, 10, 10)), rng.random((7, 9)) < 0.3
    errors = [
        image - sum(convolve(z, d, "valid") for z, d in zip(own, atoms, strict=True))
        for image, own in zip(images, maps, strict=True)
    ]
    expected = 0.5 * np.sum(np.square(errors)[:, ~mask]) + 0.7 * np.abs(maps).sum()
    assert cropped_objective(images, atoms, maps, 0.7, mask) == pytest.approx(expected)


@needs_sporco
@pytest.mark.parametrize("masked", [False, True])
def test_sporco_and_both_solvers_reach_the_same_optimum(masked):
    rng = np.random.default_rng(1)
    # Oblong shapes, and a padded width of 13 that SPORCO's grid rounds up.
    atoms, x, lam = unit_atoms(rng, (3, 4, 3)), rng.standard_normal((9, 11)), 0.8
    mask = rng.random(x.shape) < 0.4 if masked else None
    if masked:
        x[mask] = np.nan
    codes = [
        sl.encode(x, atoms, lam, mask, solver=solver, max_iter=5000, tol=1e-7)
        for solver in ("slice", "working_set")
    ]
    for method in fourier.METHODS:
        rival = fourier.encode(method, x, atoms, lam, mask, max_iter=1000, rho=1.0)
        for code in codes:
            assert rival.history["objective"][-1] == pytest.approx(code.objective, rel=1e-6)
            np.testing.assert_allclose(rival.maps[0], code.maps(), atol=2e-3)
            np.testing.assert_allclose(rival.reconstruct(), code.reconstruct(), atol=2e-3)


@needs_sporco
@pytest.mark.parametrize("method", fourier.METHODS)
def test_a_rival_learns_a_planted_atom_in_float32(method):
    rng = np.random.default_rng(2)
    (atom,) = unit_atoms(rng, (1, 4, 3))
    maps = 5 * (rng.random((3, 23, 26)) < 0.02)
    images = [convolve(z, atom, "valid").astype(np.float32) for z in maps]
    start = atom + 0.2 * rng.standard_normal((1, 4, 3))
    start /= np.linalg.norm(start)
    result = fourier.learn(method, images, start, 0.5, max_iter=200)
    assert np.sum(start * atom) < 0.9 < 0.99 < np.sum(result.atoms * atom)
    assert result.atoms.dtype == result.maps[0].dtype == np.float32
    assert np.linalg.norm(result.atoms) == pytest.approx(1, abs=1e-5)


@needs_sporco
def test_stop_ends_a_run_at_the_first_objective_that_it_accepts():
    rng = np.random.default_rng(3)
    problem = ("heide", rng.standard_normal((8, 8)), unit_atoms(rng, (2, 3, 3)), 0.3)
    whole = fourier.encode(*problem, max_iter=20).history["objective"]
    cut = fourier.encode(*problem, max_iter=20, stop=lambda f, _: f <= whole[9])
    np.testing.assert_allclose(cut.history["objective"], whole[: np.argmax(whole <= whole[9]) + 1])


def test_an_unknown_method_or_a_missing_sporco_is_named(monkeypatch):
    problem = (np.zeros((8, 8)), np.ones((1, 3, 3)), 1.0)
    with pytest.raises(ValueError, match="heide.*bristow"):
        fourier.encode("bristow", *problem, max_iter=1)
    monkeypatch.setattr(fourier, "available", lambda: False)
    with pytest.raises(ModuleNotFoundError, match=r"slicelib\[rivals\]"):
        fourier.encode("heide", *problem, max_iter=1)


def test_the_grid_grows_until_it_surrounds_the_minimum():
    scores = tune.search(
        lambda point: np.sum(np.log2(np.divide(point, (32, 0.5))) ** 2), (4.0, 1.0)
    )
    assert min(scores, key=scores.get) == (32, 0.5)
    assert {(64, 0.25), (64, 1), (16, 0.25)} <= scores.keys()


@pytest.mark.parametrize("method", fourier.METHODS)
def test_the_penalties_in_use_are_the_best_of_the_recorded_grid(method):
    with fourier.PENALTIES.open() as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == method]
    used = {
        "learning": dict(
            zip(("rho", "dictionary_rho"), fourier.LEARNING_PENALTIES[method], strict=True)
        ),
        "coding": {"rho": fourier.CODING_PENALTY_PER_LAM[method] * tune.CODING_LAM},
    }
    for task, penalties in used.items():
        grid = [row for row in rows if row["task"] == task]
        best = min(grid, key=lambda row: float(row["objective"]))
        for name, value in penalties.items():
            tried = [float(row[name]) for row in grid]
            assert float(best[name]) == pytest.approx(value)
            assert min(tried) < value < max(tried)
