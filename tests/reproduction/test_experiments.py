"""What the notebooks' experiments are built from."""

import io
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from reproduce import cache, data, inpainting, masks, mixtures, published, separation
from reproduce.exhibits import inpainting as table2
from reproduce.exhibits import slices
from reproduce.rivals import fourier, ono
from reproduce.run import Run

SHARED = Path(os.environ.get("SLICELIB_DATA", "nowhere"))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.setenv("REPRODUCE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("REPRODUCE_OUT", str(tmp_path))


def test_onos_cartoon_is_that_of_the_authors_matlab():
    theirs = SHARED / "checks/sakura_ono_cartoon.npy"
    if not theirs.is_file():
        pytest.skip("needs the authors' output for Sakura, in SLICELIB_DATA")
    sakura = data.separation_images("paper")["Sakura"]
    assert mixtures.psnr(ono.cartoon(sakura), np.load(theirs).astype(float)) > 50


def test_heides_row_is_the_rivals_own_coder():
    pytest.importorskip("sporco")
    x, atoms = np.random.default_rng(0).standard_normal((20, 24)), fourier.noise_atoms(4, (5, 5))
    mask = masks.scattered(x.shape)
    theirs = fourier.encode("heide", x * ~mask, atoms, 0.2, mask, max_iter=6).reconstruct()
    assert np.abs(theirs).max() > 0.1
    ours = inpainting.restore("heide", x, mask, atoms, 0.2, 6)
    assert_allclose(ours, np.where(mask, theirs, x), atol=1e-9)


def test_processes_give_the_same_scores_in_the_same_places():
    images = {name: data.centre(data.photograph(name), 24) for name in ("Brick", "Chelsea")}
    methods = {
        "a": inpainting.Method("proposed", fourier.noise_atoms(4, (5, 5)), 0.1, 5),
        "b": inpainting.Method("biharmonic"),
    }
    shared = inpainting.scores(methods, images, seed=3, n_jobs=2)
    shutil.rmtree(os.environ["REPRODUCE_CACHE"])
    pd.testing.assert_frame_equal(shared, inpainting.scores(methods, images, seed=3))
    x = images["Brick"]
    alone = inpainting.restore("biharmonic", x, masks.scattered(x.shape, 3))
    assert shared.loc["Brick", "b"] == inpainting.psnr(x, alone)


@pytest.mark.parametrize("large", [True, False])
def test_table_2_takes_the_larger_peppers_if_it_is_there(tmp_path, monkeypatch, large):
    monkeypatch.setenv("SLICELIB_DATA", str(tmp_path / "images"))
    (tmp_path / "images/standard").mkdir(parents=True)
    for file in (row["file"] for row in data.paper_sources() if "standard" in row["file"]):
        if large or file != data.LARGE_PEPPERS:
            side = 16 if file == data.LARGE_PEPPERS else 8
            Image.new("L", (side, side)).save(tmp_path / "images" / file)
    images = data.inpainting_images("paper")
    assert tuple(images) == published.TABLE2_IMAGES
    assert len(images["Peppers"]) == (16 if large else 8)
    assert [len(x) for x in data.other_copies("paper").values()] == [8] * large


def test_table_2_stands_beside_the_published_values_only_at_full_size(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda markdown: shown.append(markdown.data))
    monkeypatch.setattr("reproduce.style.use", lambda: None)
    scores = pd.DataFrame(published.TABLE2) + 1
    copy = scores.loc[["Peppers"]].rename({"Peppers": "Peppers, 256"})
    table2.table2(Run("paper"), scores, copy)
    table2.table2(Run("paper", small=True), scores, copy)
    assert "|Barbara|12.00 (11.00)|12.67 (11.67)|16.20 (15.20)|" in shown[0]
    assert "|Peppers, 256|10.41|10.18|12.45|" in shown[0] and "512-pixel" in shown[0]
    assert "|Barbara|12.0|12.7|16.2|" in shown[1]


def test_rim_scores_find_a_halo_under_a_texture_that_touches_the_edge():
    card = separation.touching_card(3, blur=0)
    bright = card.cartoon > card.cartoon.mean()
    rim = bright & ~np.roll(bright, 1, axis=1)
    rim[:, 0] = False
    assert card.texture[rim].std() > 0.01 and not card.texture[~bright].any()
    clean = card.cartoon + 2 * card.texture
    expected = {"texture gain": 2, "overshoot %": 0, "reversal %": 0}
    assert separation.rim_scores(clean, card) == pytest.approx(expected, abs=1e-9)
    haloed = clean + 0.08 * np.ptp(card.cartoon) * rim
    assert separation.rim_scores(haloed, card)["overshoot %"] == pytest.approx(8)


def test_the_explorer_follows_its_sliders_and_carries_a_picture(monkeypatch):
    import ipywidgets

    asked, outputs, boxes, box = [], [], [], ipywidgets.VBox
    monkeypatch.setattr("IPython.display.display", lambda output, raw: outputs.append(output))
    monkeypatch.setattr(ipywidgets, "VBox", lambda parts: boxes.append(box(parts)) or boxes[0])

    def pieces_at(*where):
        asked.append(where)
        return np.random.default_rng(where).standard_normal((9, 5, 5))

    slices.explorer(np.eye(20), pieces_at, 7, (3, 4))
    sliders, picture = boxes[0].children[0].children, boxes[0].children[1]
    assert [slider.max for slider in sliders] == [7, 15, 15] and "image/png" in outputs[0]
    before = np.asarray(Image.open(io.BytesIO(picture.value)))
    sliders[0].value = 2
    assert asked[-2:] == [(7, 3, 4), (2, 3, 4)]
    assert (np.asarray(Image.open(io.BytesIO(picture.value))) != before).any()


def test_a_step_of_the_same_run_is_not_called_cached(monkeypatch):
    step = cache.cached(lambda: np.ones(2))
    labels = []
    for run in "first", "first", "second":
        monkeypatch.setenv("REPRODUCE_RUN", run)
        labels.append(step.timed().label)
    assert labels == ["", "", " (cached)"]
    assert_array_equal(step(), 1)
