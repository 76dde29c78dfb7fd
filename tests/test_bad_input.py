"""What the public calls refuse, and the odd input that they must accept."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import slicelib as sl

RNG = np.random.default_rng(0)
IMAGE = RNG.random((12, 14))
HOLES = RNG.random(IMAGE.shape) < 0.3
ATOMS = RNG.standard_normal((4, 3, 3))
ATOMS /= np.linalg.norm(ATOMS, axis=(1, 2), keepdims=True)
SOLVERS = ["slice", "working_set"]


def learner(**options):
    defaults = {"n_atoms": 4, "atom_shape": (3, 3), "lam": 0.1, "max_iter": 5, "random_state": 0}
    return sl.ConvDictionaryLearning(**defaults | options)


def encode(x=IMAGE, mask=None, **options):
    return sl.encode(x, **{"atoms": ATOMS, "lam": 0.1, "mask": mask, "max_iter": 5} | options)


def inpaint(image=IMAGE, mask=None, **options):
    mask = np.zeros(getattr(image, "shape", ()), bool) if mask is None else mask
    return sl.inpaint(image, mask, **{"atoms": ATOMS, "adapt": False} | options)


# name: (the signal's argument, a call that gives an array)
MASKED_CALLS = {
    "encode": ("x", lambda x, mask=None: encode(x, mask).reconstruct()),
    "working set": ("x", lambda x, mask=None: encode(x, mask, solver="working_set").reconstruct()),
    "lam_max": ("x", lambda x, mask=None: sl.lam_max(x, ATOMS, mask=mask)),
    "fit": ("signals", lambda x, mask=None: learner().fit(x, mask=mask).atoms_),
    "fit working set": (
        "signals",
        lambda x, mask=None: learner(solver="working_set").fit(x, mask=mask).atoms_,
    ),
    "partial_fit": ("signals", lambda x, mask=None: learner().partial_fit(x, mask=mask).atoms_),
    "inpaint": ("image", inpaint),
}
CALLS = MASKED_CALLS | {
    "normalize_contrast": ("image", sl.normalize_contrast),
    "score": ("signals", lambda x: learner().fit(IMAGE).score(x)),
    "separate": ("image", lambda x: sl.separate(x).texture),
    "enhance": ("image", sl.enhance),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    "x, given",
    [
        (np.where(HOLES, np.nan, IMAGE), "NaN"),
        (np.where(HOLES, -np.inf, IMAGE), "infinit"),
        (IMAGE + 1j, "complex"),
        (np.zeros((0, 5)), r"\(0, 5\)"),
        ([], r"\(0,\)"),
        (None, "None"),
        ("photo.png", "str"),
    ],
    ids=["nan", "infinity", "complex", "empty", "empty list", "none", "a name"],
)
def test_bad_signals(name, x, given):
    argument, call = CALLS[name]
    with pytest.raises((ValueError, TypeError), match=rf"^(each of )?{argument}\b.*must.*{given}"):
        call(x)


@pytest.mark.parametrize("name", [name for name in CALLS if name != "inpaint"])
def test_colour_without_channel_axis_is_ambiguous(name):
    with pytest.raises(ValueError, match="channel_axis"):
        CALLS[name][1](np.dstack([IMAGE] * 3))


@pytest.mark.parametrize("name", MASKED_CALLS)
@pytest.mark.parametrize(
    "mask, message",
    [(HOLES.T, r"\(14, 12\)"), (HOLES[0], r"\(14,\)"), (HOLES | True, "known"), (IMAGE, "bool")],
    ids=["transposed", "a row", "nothing known", "gray levels"],
)
def test_bad_masks(name, mask, message):
    with pytest.raises((ValueError, TypeError), match=f"^mask must.*{message}"):
        MASKED_CALLS[name][1](IMAGE, mask)


SHARED_PARAMETERS = [
    *[("lam", value) for value in (0, -1, np.nan, np.inf, "big", -IMAGE, np.ones((2, 2)))],
    *[("max_iter", value) for value in (0, 2.5, None)],
    *[("subsample", value) for value in (0, 1.5)],
    *[("rho", value) for value in (0, "fast")],
    *[("max_nonzero", value) for value in (-1, 1.5)],
    *[("lam_ratio", value) for value in (0, 1.5, "10%")],
    ("positive", "yes"),
    ("tol", -1),
    ("solver", "fourier"),
    ("pursuit", "magic"),
    ("channel_axis", 5),
    ("random_state", "seed"),
    ("callback", 3),
]


@pytest.mark.parametrize(
    "name, value",
    [
        *SHARED_PARAMETERS,
        *[("n_atoms", value) for value in (0, 2.5, True)],
        *[("atom_shape", value) for value in ((), (0, 3), (3.5, 3), "3x3")],
        *[("init", value) for value in ("zeros", ATOMS[:2], ATOMS * np.nan)],
        ("update", "svd"),
    ],
)
def test_bad_parameters_of_fit(name, value):
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
        learner(**{name: value}).fit(IMAGE)


@pytest.mark.parametrize(
    "name, value",
    [*SHARED_PARAMETERS, *[("atoms", a) for a in (ATOMS[:0], ATOMS * np.nan, ATOMS * 1j, None)]],
)
def test_bad_parameters_of_encode(name, value):
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
        encode(**{name: value})


@pytest.mark.parametrize(
    "call, name, value",
    [
        (inpaint, "adapt", "maybe"),
        (inpaint, "atoms", ATOMS * np.nan),
        (inpaint, "atoms", ATOMS[0]),
        (inpaint, "channel_axis", 5),
        *[(sl.enhance, "gain", value) for value in (np.nan, np.inf, -1, "2")],
        (sl.separate, "channel_axis", 5),
    ],
)
def test_bad_parameters_of_the_applications(call, name, value):
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
        call(IMAGE, **{name: value})


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    "x",
    [
        np.zeros((12, 14)),
        np.full((12, 14), 0.5, "f4"),
        IMAGE[:2, :2],
        IMAGE[:1, :1],
        (IMAGE * 255).astype("u1"),
        (IMAGE * 30000).astype(">i2"),
        IMAGE[::-2, ::2].T,
    ],
    ids=["zero", "constant", "smaller than an atom", "one pixel", "uint8", "int16", "strided"],
)
def test_odd_but_valid_signals(name, x):
    x = x.view()
    x.flags.writeable = False
    call = CALLS[name][1]
    if name == "inpaint" and x.size > 1:
        assert np.isfinite(call(x, np.arange(x.size).reshape(x.shape) == 1, adapt="auto")).all()
    elif name != "score" or x.size > 1:  # a score needs a sample to hide and one to keep
        assert np.isfinite(call(x)).all()


@pytest.mark.parametrize("name", MASKED_CALLS)
def test_an_empty_mask_is_no_mask_and_a_mask_hides_nan(name):
    call = MASKED_CALLS[name][1]
    np.testing.assert_allclose(call(IMAGE, HOLES & False), call(IMAGE), atol=1e-9)
    assert_array_equal(call(np.where(HOLES, np.nan, IMAGE), HOLES), call(IMAGE, HOLES))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("solver", SOLVERS)
def test_one_iteration(solver):
    model = learner(solver=solver, max_iter=1).fit(IMAGE)
    assert model.n_iter_ == 1 and np.isfinite(model.history_["objective"]).all()
    assert np.isfinite(encode(solver=solver, max_iter=1).objective)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("learning", [False, True])
def test_a_huge_lam_warns_and_names_one_that_works(solver, learning):
    x = IMAGE - IMAGE.mean()

    def code(lam):
        options = {"lam": lam, "solver": solver, "max_iter": 30, "tol": 0}
        return learner(**options).fit(x).codes_[0] if learning else encode(x, **options)

    with pytest.warns(UserWarning, match="lam") as caught:
        empty = code(1e6)
    assert empty.needles.nnz == 0 and empty.objective == pytest.approx((x**2).sum() / 2)
    suggested = float(str(caught[0].message).rpartition("lam=")[2].split()[0].rstrip(".,"))
    with warnings.catch_warnings(action="error"):
        assert code(suggested).needles.nnz > 0
