"""The dictionaries that the notebooks share."""

import nbformat
import numpy as np
import pytest

import slicelib as sl
from reproduce import training
from reproduce.pipeline import paths
from reproduce.rivals import fourier

TINY = training.Setting("open", 2, 24, 4, 5, n_iter=8, rival_iter=3, dtype="float64")


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("REPRODUCE_CACHE", str(tmp_path))


def test_proposed_is_the_default_estimator_and_is_trained_once(tmp_path):
    first, second = (training.train("proposed", TINY) for _ in range(2))
    assert (first.cached, second.cached) == (False, True)
    for n_iter, atoms in ((4, second.early_atoms), (8, second.atoms)):
        options = {"init": training.initial_atoms(TINY), "max_iter": n_iter, "random_state": 0}
        model = sl.ConvDictionaryLearning(4, (5, 5), **options).fit(training.images(TINY))
        np.testing.assert_allclose(atoms, model.atoms_)
    assert second.objective == pytest.approx(model.history_["objective"][-1])
    second.model.save(tmp_path / "model.npz", codes=False)
    np.testing.assert_array_equal(sl.load(tmp_path / "model.npz").atoms_, first.atoms)


def test_without_sporco_the_rivals_are_left_out_by_name(monkeypatch):
    monkeypatch.setattr(fourier, "available", lambda: False)
    assert training.methods() == ["proposed", "subsampled", "working_set"]
    assert "Heide" in training.left_out() and "Wohlberg" in training.left_out()


def test_seconds_to_takes_the_first_arrival():
    history = {"objective": np.array([9, 4, 6, 3]), "seconds": np.array([1.0, 2, 3, 4])}
    assert [training.seconds_to(history, goal) for goal in (5, 3, 2)] == [2, 4, np.inf]


@pytest.mark.parametrize("name", ["02_dictionary", "04_convergence"])
def test_the_notebooks_profiles_are_the_shared_settings(name):
    notebook = nbformat.read(paths.NOTEBOOKS / f"{name}.ipynb", as_version=4)
    (cell,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    quick = {}
    exec(cell.source, {}, quick)
    for profile, values in {
        "quick": quick,
        "full": quick | notebook.metadata.reproduce.full,
    }.items():
        assert vars(training.setting("open", profile)).items() <= values.items()


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match="n_images must be from 1 to 10; got 11"):
        training.images(training.Setting("open", n_images=11))
    with pytest.raises(ValueError, match="method must be one of proposed"):
        training.train("slices", TINY)
    with pytest.raises(ValueError, match="profile"):
        training.setting("open", "fast")
