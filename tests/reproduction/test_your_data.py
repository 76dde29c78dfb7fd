"""The `your_data` notebook on a user's time series."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from reproduce.exhibits import your_data
from reproduce.pipeline.command import main

ECG = Path(os.environ.get("SLICELIB_DATA", "nowhere"), "ecg/mitbih100.csv")


@pytest.mark.parametrize("trace", ["generated", "recorded"])
def test_every_beat_of_a_npy_file_is_found(tmp_path, trace):
    if trace == "generated":
        counts, beats = your_data.heartbeats(12)
        counts = np.stack([counts, -counts / 2])  # a row for each channel
    elif ECG.is_file():
        counts, annotated = np.loadtxt(ECG, delimiter=",", skiprows=1).T
        beats = np.flatnonzero(annotated)
    else:
        pytest.skip("needs ecg/mitbih100.csv in SLICELIB_DATA")
    np.save(tmp_path / "my trace.npy", counts.astype(np.int16))
    options = ["-p", "path", str(tmp_path / "my trace.npy"), "-p", "size", "24"]
    assert main(["your_data", "--out", str(tmp_path), *options]) == 0
    assert_allclose(pd.read_csv(tmp_path / "your_data_events.csv")["position"], beats, atol=5)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, {}]), "not an array of numbers"),
        (np.ones(600) * 1j, "real samples"),
        (np.ones((600, 2, 2)), r"shape \(600, 2, 2\)"),
        (np.r_[np.arange(600), np.nan], "1 samples that are not finite"),
        (np.ones(600), "constant"),
        (np.eye(64), "if the array is an image"),
    ],
)
def test_an_array_that_is_no_time_series_is_refused(tmp_path, array, message):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(ValueError, match=message):
        your_data.read(str(tmp_path / "x.npy"), False, 32, 1, 250)


def test_a_picture_is_cropped_and_shrunk(tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(12, 20), dtype=np.uint8)
    Image.fromarray(pixels).save(tmp_path / "x.png")
    image, _ = your_data.read(str(tmp_path / "x.png"), False, 4, 2, 250)
    expected = pixels[2:10, 6:14].reshape(4, 2, 4, 2).mean(axis=(1, 3))
    assert_allclose(image / image.max(), expected / expected.max(), rtol=1e-5)
