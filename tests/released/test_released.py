"""Programs and files of the release, commit 517e3c2, keep working. It wrote the files here."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from make_fixtures import LEARN, SIGNALS, interface, write_photos
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import slicelib as sl
from reproduce.pipeline import parameters
from slicelib.cli import main

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())
# These defaults became None, which leaves them to the method. A number means what it did.
NOW_AUTOMATIC = {("separate", n) for n in ("lam", "xi", "n_atoms", "atom_shape", "max_iter")}


def pickled():
    return pickle.loads((HERE / "model.pickle").read_bytes())


@pytest.mark.parametrize("kind", ["file", "pickle"])
def test_a_model_opens_whole_and_resumes(kind, tmp_path):
    kept = pickled()
    model = sl.load(HERE / "model.npz") if kind == "file" else kept["model"]
    assert (model.n_iter_, model.n_signals_seen_, model.lam, model.tol) == (15, 2, 0.8, 0)
    assert clone(model).get_params() == model.get_params()
    for code, then in zip(model.codes_, kept["reconstructions"], strict=True):
        assert_allclose(code.reconstruct(), then, atol=1e-12)
    assert model.codes_[0].gap == pytest.approx(kept["gap"])
    model.save(tmp_path / "again.npz")
    assert_array_equal(sl.load(tmp_path / "again.npz").atoms_, model.atoms_)

    cold, *_, warm = model.history_["objective"]
    model.set_params(warm_start=True, max_iter=5).fit(SIGNALS)
    assert model.n_iter_ == 20
    assert abs(model.history_["objective"][15] - warm) < 0.1 * (cold - warm)  # it kept its codes
    assert model.partial_fit(SIGNALS).n_signals_seen_ == 4
    assert model.transform(SIGNALS)[0].needles.nnz


def test_a_pickled_separation_opens():
    parts = pickled()["separation"]
    assert type(parts) is sl.Separation and parts.atoms.shape == (2, 3, 3)
    assert_allclose(parts.cartoon + parts.texture, SIGNALS[0])


def test_a_stream_resumes_at_the_first_image_that_it_has_not_seen(tmp_path):
    checkpoint = shutil.copy(HERE / "stream.npz", tmp_path)
    before = sl.load(checkpoint)
    write_photos(tmp_path / "photos", 3)
    assert main(["learn", str(tmp_path / "photos"), "-o", checkpoint, "--resume", *LEARN]) == 0
    after = sl.load(checkpoint)
    assert (before.n_signals_seen_, after.n_signals_seen_) == (2, 3)
    assert_array_equal(after.history_["objective"][:-1], before.history_["objective"])
    assert np.abs(after.atoms_ - before.atoms_).max() > 0


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_still_binds(name):
    then, now = RELEASED["signatures"][name], interface()[name]
    then = [[n, kind, "None" if (name, n) in NOW_AUTOMATIC else was] for n, kind, was in then]
    positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [p for p in then if p not in now] == []
    names = [p[0] for p in then]
    assert all(kind == "KEYWORD_ONLY" and default for n, kind, default in now if n not in names)


def test_every_released_import_works_in_a_new_interpreter():
    lines = [*RELEASED["imports"], "from slicelib.cli import main", "import slicelib.images"]
    lines.append("assert slicelib.images.read_image is slicelib.read_image is read_image")
    subprocess.run([sys.executable, "-c", "\n".join(lines)], check=True)


@pytest.mark.parametrize(
    "module", ["slicelib", "reproduce", "reproduce.shipped", "reproduce.rivals.tune"]
)
def test_every_documented_module_runs(module):
    done = subprocess.run([sys.executable, "-m", module, "--help"], capture_output=True, check=True)
    assert done.stdout.startswith(b"usage:")


@pytest.mark.parametrize("notebook", RELEASED["notebooks"])
def test_every_notebook_keeps_its_parameters(notebook):
    (path,) = parameters.find([notebook])
    assert set(RELEASED["notebooks"][notebook]) <= set(parameters.defaults(path))
