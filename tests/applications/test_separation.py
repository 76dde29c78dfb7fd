"""`separate` and `enhance` as their users meet them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.color import rgb2lab

import slicelib as sl
from reproduce import mixtures
from slicelib.solvers import starting_atoms

SMALL = mixtures.mixture(20, 24).image
QUICK = {"n_atoms": 6, "atom_shape": (5, 4), "max_iter": 12}


def coloured(gray, colour=(1.0, 0.7, 0.4)):
    return gray[..., None] * colour


@pytest.mark.parametrize(
    ("options", "margin"), [({}, 7), ({"reweight": False}, 4), ({"isotropic": False}, 4)]
)
def test_cartoon_beats_tv_at_its_best_weight(options, margin):
    mixture = mixtures.mixture(21, 96)
    _, best_tv = mixtures.best_weight(mixtures.plain_tv, mixtures.TV_WEIGHTS, [mixture])
    parts = sl.separate(mixture.image, **options)
    assert mixtures.psnr(parts.cartoon, mixture.cartoon) > best_tv + margin
    assert np.linalg.norm(parts.coded - mixture.texture) < 0.25 * np.linalg.norm(mixture.texture)


def test_parts_add_up_and_atoms_are_centred_units():
    parts = sl.separate(SMALL, **QUICK)
    assert_allclose(parts.cartoon + parts.texture, SMALL, atol=1e-14)
    assert parts.atoms.shape == (6, 5, 4)
    assert_allclose(np.linalg.norm(parts.atoms, axis=(1, 2)), 1)
    assert_allclose(parts.atoms.mean(axis=(1, 2)), 0, atol=1e-12)


def test_piecewise_constant_image_has_next_to_no_texture():
    image = np.full((64, 64), 0.2)
    image[10:40, 8:35], image[30:, 44:] = 0.8, 0.5
    assert np.abs(sl.separate(image).texture).max() < 0.01


def test_result_is_repeatable_and_follows_scale_and_offset():
    texture = sl.separate(SMALL, **QUICK).texture
    assert_array_equal(sl.separate(SMALL, **QUICK).texture, texture)
    assert not np.array_equal(sl.separate(SMALL, random_state=1, **QUICK).texture, texture)
    for scale in (1e-6, 255):
        moved = sl.separate(scale * (SMALL - 3), **QUICK).texture
        assert_allclose(moved / scale, texture, atol=1e-8)


def test_equal_channels_act_as_gray_on_any_axis_and_alpha_stays_with_the_cartoon(monkeypatch):
    # Spare atoms take a random number for each channel, which would change the patches drawn.
    noise, own = starting_atoms.noise_atoms, np.random.default_rng(0)
    monkeypatch.setattr(starting_atoms, "noise_atoms", lambda m, shape, _: noise(m, shape, own))
    alpha = np.random.default_rng(0).random(SMALL.shape)
    parts = sl.separate(np.stack([SMALL] * 3 + [alpha]), channel_axis=0, **QUICK)
    assert_allclose(parts.texture[:3], [sl.separate(SMALL, **QUICK).texture] * 3, atol=1e-8)
    assert_array_equal(parts.cartoon[3], alpha)
    assert not parts.texture[3].any()
    assert parts.atoms.shape == (6, 5, 4, 3)


@pytest.mark.parametrize(
    "image",
    [
        np.zeros((8, 9)),
        np.full((8, 9), 7, np.uint8),
        np.ones((1, 1)),
        SMALL[:1],
        SMALL[:3, :2].astype(np.float32),
        SMALL[::-2, ::3].astype(np.float16),
        SMALL[:12, :12] > 0.5,
        (SMALL[:12, :12] * 200 - 100).astype(np.int8),
        (SMALL[:12, :12] * 4000).astype(">u2"),
        (SMALL[:12, :12] * 255).astype(np.int64),
    ],
    ids=lambda image: f"{image.dtype}{image.shape}",
)
def test_odd_images_are_valid(image):
    image = image.view()
    image.flags.writeable = False
    parts, enhanced = sl.separate(image, max_iter=1), sl.enhance(image)
    assert_allclose(parts.cartoon + parts.texture, image, rtol=1e-5, atol=1e-4)
    assert np.isfinite(parts.atoms).all() and np.isfinite(enhanced).all()
    assert (enhanced.dtype, enhanced.shape) == (image.dtype, image.shape)
    if image.min() == image.max():
        assert not parts.texture.any()
        assert_array_equal(enhanced, image)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_precision_is_kept(dtype):
    parts = sl.separate(SMALL.astype(dtype), **QUICK)
    assert {part.dtype for part in vars(parts).values()} == {np.dtype(dtype)}


@pytest.mark.parametrize("xi", [0.015, 0.001])
def test_empty_codes_warn_with_a_lam_that_works(xi):
    with pytest.warns(UserWarning, match="every code is empty") as caught:
        assert not sl.separate(SMALL, lam=50, xi=xi, **QUICK).coded.any()
    advised = float(str(caught[0].message).rpartition("=")[2])
    assert sl.separate(SMALL, lam=advised, xi=xi, **QUICK).coded.any()


@pytest.mark.parametrize(
    ("function", "arguments", "named"),
    [
        (sl.separate, {"image": np.full((4, 4), np.nan)}, "image"),
        (sl.separate, {"image": np.ma.masked_less(SMALL, 0.5)}, "image"),
        (sl.separate, {"image": SMALL + 0j}, "image"),
        (sl.separate, {"image": np.zeros((0, 4))}, "image"),
        (sl.separate, {"image": coloured(SMALL)}, "channel_axis"),
        (sl.separate, {"lam": 0}, "lam"),
        (sl.separate, {"xi": -1}, "xi"),
        (sl.separate, {"n_atoms": 0}, "n_atoms"),
        (sl.separate, {"max_iter": 2.5}, "max_iter"),
        (sl.separate, {"atom_shape": 7}, "atom_shape"),
        (sl.separate, {"atom_shape": (1, 1)}, "atom_shape"),
        (sl.separate, {"atom_shape": (3, 0)}, "atom_shape"),
        (sl.separate, {"isotropic": "no"}, "isotropic"),
        (sl.enhance, {"gain": -1}, "gain"),
        (sl.enhance, {"gain": np.inf}, "gain"),
        (sl.enhance, {"image": np.zeros((4, 4, 5)), "channel_axis": -1}, "channel_axis"),
    ],
)
def test_bad_input_is_named(function, arguments, named):
    with pytest.raises((ValueError, TypeError), match=named):
        function(**{"image": SMALL} | arguments)


@pytest.mark.parametrize(("seed", "blur"), [(20, 0), (21, 1)])
def test_enhance_doubles_texture_without_the_halo_of_unsharp_masking(seed, blur):
    card = mixtures.edge_card(seed, blur)
    ours = mixtures.edge_scores(sl.enhance(card.image), card)
    assert 1.6 < ours["texture gain"] < 2.1
    assert ours["overshoot %"] < 5
    assert mixtures.edge_scores(mixtures.unsharp(card, 2), card)["overshoot %"] > 10


def test_gain_one_changes_nothing_and_zero_removes_the_texture():
    stripes = 0.5 + 0.1 * np.sin(np.arange(32)) * np.ones((24, 1))
    assert_array_equal(sl.enhance(stripes, gain=1), stripes)
    assert sl.enhance(stripes, gain=0).std() < 0.15 * stripes.std()


@pytest.mark.parametrize("colour", [(0.9, 0.7, 0.5), (1.2, 0.4, 0.0)], ids=["pale", "saturated"])
def test_enhance_keeps_hue_and_alpha(colour):
    image = np.dstack([coloured(SMALL, colour).clip(0, 1), SMALL.T])
    result = sl.enhance(image, gain=2.5, channel_axis=-1)
    assert_array_equal(result[..., 3], image[..., 3])
    before, after = rgb2lab(image[..., :3]), rgb2lab(result[..., :3])
    assert np.diff(after[..., 0]).std() > 1.5 * np.diff(before[..., 0]).std()
    before, after = (lab[..., 1] + 1j * lab[..., 2] for lab in (before, after))
    assert np.abs(np.angle(after / before, deg=True)[np.abs(after) > 1]).max() < 0.1


def test_enhance_keeps_the_range_of_each_dtype_and_the_channel_axis():
    image = (coloured(SMALL) * 255).round()
    unit = sl.enhance(image / 255, gain=6, channel_axis=-1)
    assert unit.min() >= 0 and unit.max() <= 1
    assert_allclose(sl.enhance(image, gain=6, channel_axis=-1), 255 * unit, atol=1e-6)
    planes = sl.enhance(image.astype(np.uint8).transpose(2, 0, 1), gain=6, channel_axis=0)
    assert np.abs(planes.transpose(1, 2, 0) - 255 * unit).mean() < 1


def test_enhance_allows_for_values_just_outside_the_usual_range():
    image = coloured(SMALL)[..., 0]
    image = (image - image.min()) / np.ptp(image) * 1.002 - 0.001
    result = sl.enhance(image, gain=6)
    assert_allclose([result.min(), result.max()], [-0.001, 1.001], atol=1e-3)
