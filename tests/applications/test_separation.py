"""`separate` and `enhance` as their users meet them."""

import re
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import binary_dilation
from skimage.color import rgb2lab
from threadpoolctl import threadpool_limits

import slicelib as sl
from reproduce import mixtures
from slicelib.applications import pooled
from slicelib.solvers import starting_atoms

SMALL = mixtures.mixture(20, 24).image
QUICK = {"n_atoms": 6, "atom_shape": (5, 4), "max_iter": 12}
both_methods = pytest.mark.parametrize("method", ["slice", "pooled"])


def coloured(gray, colour=(1.0, 0.7, 0.4)):
    return gray[..., None] * colour


@pytest.mark.parametrize(
    ("options", "margin"),
    [
        ({}, 7),
        ({"method": "pooled"}, 7),
        ({"xi": 0.015}, 7),
        ({"reweight": False}, 4),
        ({"isotropic": False}, 4),
    ],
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


@pytest.mark.parametrize(("method", "most"), [("slice", 0.01), ("pooled", 0.02)])
def test_piecewise_constant_image_has_next_to_no_texture(method, most):
    image = np.full((64, 64), 0.2)
    image[10:40, 8:35], image[30:, 44:] = 0.8, 0.5
    assert np.abs(sl.separate(image, method=method).texture).max() < most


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
@both_methods
def test_odd_images_are_valid(image, method):
    image = image.view()
    image.flags.writeable = False
    options = {"max_iter": 1} if method == "slice" else {"method": method}
    parts, enhanced = sl.separate(image, **options), sl.enhance(image, method=method)
    assert_allclose(parts.cartoon + parts.texture, image, rtol=1e-5, atol=1e-4)
    assert np.isfinite(parts.atoms).all() and np.isfinite(enhanced).all()
    assert (enhanced.dtype, enhanced.shape) == (image.dtype, image.shape)
    if image.min() == image.max():
        assert not parts.texture.any()
        assert_array_equal(enhanced, image)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@both_methods
def test_precision_is_kept(dtype, method):
    parts = sl.separate(SMALL.astype(dtype), method=method)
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
        (sl.separate, {"image": np.ma.masked_all((4, 4))}, "image"),
        (sl.separate, {"method": "fast"}, "method"),
        (sl.enhance, {"method": "fast", "gain": 1}, "method"),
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
@both_methods
def test_enhance_doubles_texture_without_the_halo_of_unsharp_masking(seed, blur, method):
    card = mixtures.edge_card(seed, blur)
    ours = mixtures.edge_scores(sl.enhance(card.image, method=method), card)
    assert 1.6 < ours["texture gain"] < 2.1
    assert ours["overshoot %"] < 5
    assert mixtures.edge_scores(mixtures.unsharp(card, 2), card)["overshoot %"] > 10


@both_methods
def test_gain_one_changes_nothing_and_zero_removes_the_texture(method):
    stripes = 0.5 + 0.1 * np.sin(np.arange(32)) * np.ones((24, 1))
    assert_array_equal(sl.enhance(stripes, gain=1, method=method), stripes)
    assert sl.enhance(stripes, gain=0, method=method).std() < 0.15 * stripes.std()


@pytest.mark.parametrize("colour", [(0.9, 0.7, 0.5), (1.2, 0.4, 0.0)], ids=["pale", "saturated"])
def test_enhance_keeps_hue_and_alpha(colour):
    image = np.dstack([coloured(SMALL, colour).clip(0, 1), SMALL.T])
    result = sl.enhance(image, gain=2.5, channel_axis=-1)
    assert_array_equal(result[..., 3], image[..., 3])
    before, after = rgb2lab(image[..., :3]), rgb2lab(result[..., :3])
    texture = np.diff(mixtures.mixture(20, 24).texture)  # edges do not count: they must not grow
    now, then = (np.vdot(np.diff(lab[..., 0]), texture) for lab in (after, before))
    assert now > 1.5 * then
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


@both_methods
def test_real_textures_beat_tv_at_its_best_single_weight(method):
    cases = [mixtures.real(seed, 96) for seed in range(30, 34)]
    _, best_tv = mixtures.best_weight(mixtures.plain_tv, mixtures.TV_WEIGHTS[:5], cases)
    scores = [mixtures.psnr(sl.separate(m.image, method=method).cartoon, m.cartoon) for m in cases]
    assert np.mean(scores) > best_tv + 1


def test_no_photograph_serves_both_tuning_and_scoring():
    tuning, scoring = ({*mixtures.SCENES[k], *mixtures.TEXTURES[k]} for k in ("tuning", "scoring"))
    assert tuning.isdisjoint(scoring)


@both_methods
def test_a_pole_stays_in_the_cartoon_and_the_grain_around_it_leaves(method):
    image = 0.4 + 0.03 * np.random.default_rng(0).standard_normal((96, 96))
    image[:, 50:52] += 0.3
    cartoon = sl.separate(image, method=method).cartoon
    assert cartoon[:, 50:52].mean() > 0.4 + 0.75 * 0.3
    assert cartoon[:, :40].std() < 0.006


def test_one_given_price_leaves_the_other_at_its_constant():
    both = sl.separate(SMALL, lam=0.045, xi=0.015, **QUICK).texture
    assert_array_equal(sl.separate(SMALL, lam=0.045, **QUICK).texture, both)
    assert_array_equal(sl.separate(SMALL, xi=0.015, **QUICK).texture, both)
    plain = partial(sl.separate, SMALL, reweight=False, **QUICK)
    assert_array_equal(plain().texture, plain(lam=0.045, xi=0.015).texture)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *{"lam": 0.045, "xi": 0.015, "isotropic": False, "reweight": False}.items(),
        *{"n_atoms": 20, "atom_shape": (11, 11), "max_iter": 50, "random_state": 1}.items(),
    ],
)
def test_pooled_refuses_the_options_of_slice(name, value):
    with pytest.raises(ValueError, match=f"^{name} .*slice.*pooled"):
        sl.separate(SMALL, method="pooled", **{name: value})


def test_pooled_treats_equal_channels_as_gray():
    gray = sl.separate(SMALL, method="pooled")
    parts = sl.separate(np.stack([SMALL] * 3), method="pooled", channel_axis=0)
    assert_allclose(parts.texture, [gray.texture] * 3, atol=1e-4)
    assert parts.atoms.shape == (32, 8, 8, 3)
    assert_allclose(np.linalg.norm(parts.atoms.reshape(32, -1), axis=1), 1, rtol=1e-5)


def test_pooled_atoms_are_those_of_the_most_textured_tile():
    y, x = np.indices((48, 780))
    image = np.where(abs(x - 390) < 100, 0.2 * np.sin(1.5 * y), 0.05 * np.sin(1.5 * x))
    first = sl.separate(image, method="pooled").atoms[0]
    assert np.diff(first, axis=0).std() > 3 * np.diff(first, axis=1).std()


def test_tiles_leave_no_seams_on_any_number_of_threads(monkeypatch):
    y, x = np.indices((301, 333))
    image = 0.5 + 0.2 * np.sign(np.sin(x / 30 + y / 50)) + 0.08 * np.sin(x + 0.5 * y)
    with threadpool_limits(2):
        tiled = sl.separate(image, method="pooled").texture
    with threadpool_limits(1):
        assert_array_equal(sl.separate(image, method="pooled").texture, tiled)
    monkeypatch.setattr(pooled, "_TILE", 1000)
    difference = tiled - sl.separate(image, method="pooled").texture
    worst_line = max(difference[8:-8, 8:-8].std(axis=axis).max() for axis in (0, 1))
    assert 0 < worst_line < 0.05 * tiled.std()


@both_methods
@pytest.mark.parametrize("no_data", [-9999.0, np.nan])
def test_masked_samples_stay_and_leave_no_halo(no_data, method):
    y, x = np.indices((48, 96))
    texture = 0.04 * np.sin(1.3 * y) * (x > 48)
    image = 0.3 + x / 300 + texture
    gaps = (np.hypot(y - 20, x - 18) < 8) | (np.hypot(y - 24, x - 75) < 6) | (x + y < 9)
    masked = np.ma.array(np.where(gaps, no_data, image), mask=gaps)
    parts, enhanced = sl.separate(masked, method=method), sl.enhance(masked, method=method)
    assert not parts.texture[gaps].any() and not parts.coded[gaps].any()
    assert_array_equal(parts.cartoon[gaps], no_data)
    assert_array_equal(enhanced[gaps], no_data)
    rim = binary_dilation(gaps, iterations=3) & ~gaps
    for found in parts.texture, enhanced - image:
        assert np.abs(found[rim & (x < 48)]).max() < 0.005
        assert (found - texture)[rim & (x > 48)].std() < 0.3 * texture[:, 49:].std()


def test_masks_may_differ_between_channels():
    image = (255 * np.dstack([coloured(SMALL), SMALL])).astype(np.uint8)
    gaps = np.zeros(image.shape, bool)
    gaps[3:9, 4:9, 0] = gaps[15:, :, 3] = True
    masked = np.ma.array(image, mask=gaps)
    changed = sl.enhance(masked, 3, -1, method="pooled") != image
    assert not changed[3:9, 4:9].any() and changed[15:].any()
    masked[..., 2] = np.ma.masked
    texture = sl.separate(masked, method="pooled", channel_axis=-1).texture
    assert not texture[masked.mask].any() and texture[3:9, 4:9, 1].all()


@both_methods
@pytest.mark.parametrize("function", [sl.separate, sl.enhance])
def test_one_labelled_bar_covers_the_whole_job(function, method, capsys):
    function(coloured(SMALL), channel_axis=-1, method=method)
    assert not capsys.readouterr().err
    function(coloured(SMALL), channel_axis=-1, method=method, verbose=True)
    frames = capsys.readouterr().err.strip().split("\r")
    percents = [int(re.match(rf"{function.__name__}: +(\d+)%", frame)[1]) for frame in frames]
    assert percents == sorted(percents) and (percents[0], percents[-1]) == (0, 100)


@pytest.mark.parametrize("options", [{"method": "pooled"}, QUICK])
def test_reported_shares_add_up_to_the_job(options):
    shares = []
    sl.separate(np.tile(SMALL, 14), verbose=shares.append, **options)
    assert len(shares) > 1 and sum(shares) == pytest.approx(1)
