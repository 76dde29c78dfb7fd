import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import slicelib as sl


def test_contrast_normalization_equals_its_definition():
    image = np.random.default_rng(0).random((20, 24)) * np.linspace(0.1, 1, 24)
    line = np.exp(-(np.arange(-6, 7) ** 2) / (2 * 4.773**2))
    weights = np.outer(line, line) / line.sum() ** 2
    windows = sliding_window_view(np.pad(image, 6, "reflect"), (13, 13))
    mean = (windows * weights).sum(axis=(2, 3))
    deviation = np.sqrt(((windows - mean[..., None, None]) ** 2 * weights).sum(axis=(2, 3)))
    expected = (image - mean) / np.maximum(deviation, np.median(deviation))
    np.testing.assert_allclose(sl.normalize_contrast(255 * image), expected - expected.mean())


@pytest.mark.parametrize("channels", [1, 3])
def test_a_masked_array_is_normalized_by_its_known_samples_alone(channels):
    rng = np.random.default_rng(0)
    image = 5 + rng.random((20, 24, channels)) * np.linspace(0.1, 1, 24)[:, None]
    mask = rng.random(image.shape) < 0.3
    mask[:, :8] = True  # wider than half a window
    line = np.exp(-(np.arange(-6, 7) ** 2) / (2 * 4.773**2))
    padded = np.pad(np.where(mask, np.nan, image), [(6, 6), (6, 6), (0, 0)], "reflect")
    windows = np.ma.masked_invalid(sliding_window_view(padded, (13, 13), (0, 1)))
    weights = np.broadcast_to(np.outer(line, line), windows.shape)
    mean = np.ma.average(windows, (3, 4), weights)
    variance = np.ma.average((windows - mean[..., None, None]) ** 2, (3, 4), weights)
    deviation = np.ma.array(variance, mask=mask).mean(axis=-1, keepdims=True) ** 0.5
    expected = np.ma.array(image - mean, mask=mask) / np.maximum(deviation, np.ma.median(deviation))

    given = np.ma.array(np.where(mask, np.nan, image), mask=mask)
    found = (
        sl.normalize_contrast(given, -1) if channels > 1 else sl.normalize_contrast(given[..., 0])
    )
    np.testing.assert_array_equal(found.mask.ravel(), mask.ravel())
    np.testing.assert_allclose(found.compressed(), (expected - expected.mean()).compressed())
    assert not np.shares_memory(found.mask, given.mask)


def test_a_masked_array_that_hides_nothing_is_normalized_as_a_plain_one():
    image = np.random.default_rng(0).random((9, 9))
    found = sl.normalize_contrast(np.ma.array(image))
    assert np.ma.isMA(found)
    np.testing.assert_array_equal(found, sl.normalize_contrast(image))


def test_flat_regions_stay_flat():
    assert abs(sl.normalize_contrast(np.full((9, 9), 0.3))).max() == 0
    image = np.full((60, 60), 0.3, np.float32)
    image[:5, :5] = 1
    normalized = sl.normalize_contrast(image)
    assert normalized.dtype == np.float32
    assert np.ptp(normalized[20:]) < 1e-6 and normalized.max() > 0.5


def test_the_mosaic_shows_each_atom():
    atoms = np.random.default_rng(0).standard_normal((5, 3, 4))
    picture = sl.plot.mosaic(atoms)
    np.testing.assert_allclose(2 * picture[5:8, 6:10] - 1, atoms[4] / abs(atoms[4]).max())


@pytest.mark.parametrize(
    "shape, channels, lines",
    [((5, 8), None, 5), ((5, 8, 2), True, 10), ((5, 4, 4), None, 0), ((5, 4, 4, 3), None, 0),
     ((5, 4, 4, 4), None, 0), ((5, 4, 4, 2), True, 0)],
)  # fmt: skip
def test_atoms_of_every_kind_are_drawn(shape, channels, lines):
    ax = sl.plot.atoms(np.random.default_rng(0).standard_normal(shape), channels=channels)
    assert (len(ax.lines), len(ax.images)) == (lines, not lines)
    plt.close(ax.figure)


def test_convergence_draws_on_the_given_axes():
    figure, ax = plt.subplots()
    history = {"objective": [5, 3], "seconds": [0.5, 0.7]}
    assert sl.plot.convergence(history, "seconds", ax, label="run") is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[0.5, 5], [0.7, 3]])
    plt.close(figure)
