"""A notebook's record, the manifest, and the pages made from it."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from reproduce import data
from reproduce.pipeline import manifest, report
from reproduce.run import Run


def entry(source, verdict, picture):
    claim = {"claim": "A | <b>", "where": "§4", "published": "1", "rule": "x", "verdict": verdict}
    return {
        "claims": [claim | {"measured": f"{source}\nvalue"}],
        "exhibits": [{"name": "f", "caption": "C.", "paper": "Figure 1", "picture": picture}],
        "command": f"python -m reproduce slices --data {source}",
        "seconds": 1,
        "steps": {},
    } | manifest.circumstances(source, {})


def test_both_sources_share_a_row_and_private_pictures_are_not_linked(tmp_path):
    manifest.replace(tmp_path / "open", "03_slices.ipynb", entry("open", "holds", "f.png"))
    paper = entry("paper", "does not hold", "private/f.png")
    manifest.replace(tmp_path / "paper", "03_slices.ipynb", paper)
    readme = tmp_path / "project.md"
    readme.write_text(f"above\n{report.START}\nold\n{report.END}\nbelow\n")
    report.write_pages(tmp_path, readme)

    gallery = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert "| **does not hold**: paper value | **holds**: open value |" in gallery
    assert r"| A \| \<b\> (§4;" in gallery
    assert "(open/f.png)" in gallery and "(paper/private" not in gallery
    summary = readme.read_text(encoding="utf-8")
    assert summary.startswith("above\n") and summary.endswith("\nbelow\n")
    assert "\nold\n" not in summary
    assert "| the paper's images | 0 | 1 | 0 |" in summary
    assert "(§4): on the paper's images." in summary


def test_an_exhibit_that_is_the_same_on_both_sources_is_shown_once(tmp_path):
    for source in data.SOURCES:
        manifest.replace(tmp_path / source, "01_model.ipynb", entry(source, "holds", "f.png"))
    report.write_pages(tmp_path)
    assert (tmp_path / "README.md").read_text(encoding="utf-8").count("f.png") == 1


def test_a_readme_with_one_marker_is_left_alone(tmp_path):
    readme = tmp_path / "project.md"
    readme.write_text(f"{report.START}\nprecious\n")
    report.write_pages(tmp_path / "figures", readme)
    assert readme.read_text() == f"{report.START}\nprecious\n"


def test_simultaneous_runs_lose_no_entry(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: manifest.replace(tmp_path, f"{i:02}", {"i": i}), range(12)))
    assert [found["i"] for found in manifest.read(tmp_path).values()] == list(range(12))


def test_another_programs_manifest_is_not_overwritten(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "an app"}')
    with pytest.raises(ValueError, match="not this project's manifest"):
        manifest.replace(tmp_path, "a.ipynb", {})
    assert (tmp_path / "manifest.json").read_text() == '{"name": "an app"}'


def test_git_never_sees_the_pixels_of_the_papers_images(tmp_path, monkeypatch):
    monkeypatch.setenv("REPRODUCE_OUT", str(tmp_path))
    with mpl.rc_context():
        run = Run("paper")
        for name, pixels in [("photo", True), ("curve", False)]:
            run.figure(Figure(), name, "", {"y": [0.5, 2]}, pixels=pixels)
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    seen = subprocess.check_output(["git", "ls-files", "-o", "--exclude-standard"], cwd=tmp_path)
    assert seen.split() == [b"curve.csv", b"curve.png", b"photo.csv"]
    assert (tmp_path / "private/photo.png").exists()
    assert list(pd.read_csv(tmp_path / "curve.csv")["y"]) == [0.5, 2]
    with pytest.raises(TypeError, match="holds must be"):
        run.claim("", where="", published="", rule="", measured="", holds=0.3)


def test_open_training_tuning_and_test_images_are_apart():
    assert sorted(data.TRAINING + data.TUNING + data.TEST) == sorted(data.PHOTOGRAPHS)
    assert {square[0] for square in data._TRAINING_SQUARES} == set(data.TRAINING)
    assert {square[0] for square in data._TUNING_SQUARES} == set(data.TUNING)
    images = np.array(data.training_set("open") + data.tuning_set())
    assert images.shape == (20, 100, 100) and images.min() >= 0 and images.max() <= 1
