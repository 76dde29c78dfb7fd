"""Seeded Hypothesis tests over shapes, dtypes and masks, against scipy.signal."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import convolve, correlate

import slicelib as sl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
quick = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
solvers = st.sampled_from(["slice", "working_set"])


@dataclass
class Problem:
    x: np.ndarray
    atoms: np.ndarray
    mask: np.ndarray | None
    channel_axis: int | None

    def known(self, values):
        """In float64 with a last axis of channels, and zero where missing."""
        values = np.where(False if self.mask is None else self.mask, 0, values).astype(float)
        return values if self.channel_axis else values[..., None]

    def synthesize(self, code, atoms):
        atoms = atoms if self.channel_axis else atoms[..., None]
        channels = [
            sum(convolve(m, a, "valid", "direct") for m, a in zip(code.maps(), one, strict=True))
            for one in np.moveaxis(atoms, -1, 0)
        ]
        return np.stack(channels, -1).reshape(self.x.shape)

    def objective(self, code, atoms, lam):
        error = self.known(self.x - self.synthesize(code, atoms))
        return (error**2).sum() / 2 + lam * np.abs(code.maps()).sum()


@st.composite
def problems(draw, ndims=(1, 2, 3), dtypes=("f8", "f4", ">f4", "f2", "u1", "i2", "i8", "?")):
    ndim = draw(st.sampled_from(ndims))
    shape = draw(st.tuples(*[st.integers(1, 18 // ndim)] * ndim))
    atom_shape = draw(st.tuples(*[st.integers(1, 4)] * ndim))
    channels = draw(st.sampled_from([(), (1,), (3,)]))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    x = rng.integers(0, 5, shape + channels).astype(draw(st.sampled_from(dtypes)))
    mask = None
    if draw(st.booleans()):
        mask = rng.random(x.shape) < draw(st.sampled_from([0, 0.3, 0.9]))
        mask[(0,) * ndim] = False
        if x.dtype.kind == "f":
            x[mask] = np.nan
    x = np.asfortranarray(x) if draw(st.booleans()) else x
    x.flags.writeable = False
    atoms = rng.standard_normal((draw(st.integers(1, 4)), *atom_shape, *channels))
    atoms = np.stack([atom / np.linalg.norm(atom) for atom in atoms])
    return Problem(x, atoms, mask, -1 if channels else None)


@quick
@given(problems(), solvers)
def test_a_code_is_what_it_reports(p, solver):
    code = sl.encode(p.x, p.atoms, 0.3, p.mask, solver, max_iter=8, channel_axis=p.channel_axis)
    if p.x.dtype in (np.float32, np.float64):
        assert code.reconstruct().dtype == p.x.dtype
    assert_allclose(code.reconstruct(), p.synthesize(code, p.atoms), atol=1e-4)
    assert_allclose(code.objective, p.objective(code, p.atoms, 0.3), rtol=1e-4, atol=1e-6)
    assert -1e-5 <= code.gap < np.inf


@quick
@given(problems(), solvers, st.sampled_from(["patches", "noise"]))
def test_a_fit_ends_on_unit_atoms_and_their_codes(p, solver, init):
    shape = p.atoms.shape[1 : p.atoms.ndim - bool(p.channel_axis)]
    model = sl.ConvDictionaryLearning(
        len(p.atoms), shape, lam=0.3, solver=solver, init=init, max_iter=6,
        channel_axis=p.channel_axis, random_state=0,
    ).fit([p.x], mask=[p.mask])  # fmt: skip
    assert model.atoms_.shape == p.atoms.shape
    assert_allclose([np.linalg.norm(atom) for atom in model.atoms_], 1, atol=1e-5)
    expected = p.objective(model.codes_[0], model.atoms_, 0.3)
    assert_allclose(model.history_["objective"][-1], expected, rtol=1e-4, atol=1e-6)


@quick
@given(problems())
def test_lam_max_is_the_largest_correlation(p):
    x, atoms = p.known(p.x), p.atoms if p.channel_axis else p.atoms[..., None]
    full = [correlate(x, atom, "full", "direct")[..., x.shape[-1] - 1] for atom in atoms]
    found = sl.lam_max(p.x, p.atoms, mask=p.mask, channel_axis=p.channel_axis)
    assert_allclose(found, np.abs(full).max(), rtol=1e-4)


@settings(quick, max_examples=25)
@given(problems(ndims=[2], dtypes=["f8", "f4", "u1", "u2", "i2"]))
def test_inpaint_returns_known_samples_bit_for_bit(p):
    mask = np.zeros(p.x.shape, bool) if p.mask is None else p.mask
    restored = sl.inpaint(p.x, mask, adapt=False, channel_axis=p.channel_axis)
    assert restored.shape == p.x.shape and np.isfinite(restored).all()
    assert_array_equal(restored[~mask], p.x[~mask], strict=True)


@quick
@given(
    st.tuples(st.integers(1, 9), st.integers(1, 9)),
    st.sampled_from([(), (3,)]),
    st.sampled_from(["u1", "u2"]),
    st.sampled_from(["png", "tif", "ppm"]),
)
def test_lossless_files_round_trip(tmp_path_factory, shape, channels, dtype, suffix):
    white = np.iinfo(dtype).max
    samples = np.random.default_rng(0).integers(0, white, shape + channels, dtype, endpoint=True)
    sl.write_image(path := tmp_path_factory.getbasetemp() / f"image.{suffix}", samples)
    assert_array_equal((sl.read_image(path) * white).round().astype(dtype), samples, strict=True)
