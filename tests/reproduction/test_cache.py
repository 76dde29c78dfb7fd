"""A cached step is reused when nothing has changed, and only then."""

import shutil

import numpy as np
import pytest

from reproduce import cache
from reproduce.cache import cached

SCALE = 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("REPRODUCE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("SLICELIB_DATA", str(tmp_path / "images"))
    return tmp_path / "cache"


def helper(x):
    return SCALE * x


@cached
def step(x, offset=0):
    return helper(x) + offset


def test_equal_arguments_reuse_the_value_and_label_its_timing():
    first, second = step.timed(np.arange(3)), step.timed(x=np.arange(3), offset=0)
    assert (first.label, second.label) == ("", " (cached)")
    assert second.seconds == first.seconds and list(second.value) == [0, 2, 4]
    assert list(step(np.array([0, 1, 5]))) == [0, 2, 10]
    assert step(np.arange(3, dtype=np.float32)).dtype == np.float32


def test_a_variable_read_by_a_helper_is_part_of_the_key(monkeypatch):
    assert step(1) == 2
    monkeypatch.setitem(globals(), "SCALE", 3)
    assert step(1) == 3


def test_closures_and_lambdas_are_told_apart():
    apply = cached(lambda function: function(10))
    assert [apply(f) for f in (lambda x: x + 1, lambda x: x + 2, lambda x: x - 1)] == [11, 12, 9]

    def times(k):
        return lambda x: x * k

    assert [apply(times(2)), apply(times(3))] == [20, 30]


def test_a_timing_that_holds_a_cached_part_says_so():
    step(1)
    assert cached(lambda: step(1) + 1).timed().cached


def test_an_interrupted_run_resumes(folder):
    def cut():
        step(1)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached(cut)()
    assert len(list(folder.iterdir())) == 1
    assert step.timed(1).cached


def test_a_damaged_entry_is_computed_again(folder):
    step(1)
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:5])
    again = step.timed(1)
    assert (again.value, again.cached) == (2, False)


def test_other_images_or_library_versions_give_a_new_result(tmp_path, monkeypatch):
    step(1)
    (tmp_path / "images/fruit").mkdir(parents=True)
    (tmp_path / "images/fruit/1.jpg").write_bytes(b"an image")
    assert not step.timed(1).cached
    monkeypatch.setattr(cache, "versions", lambda: {"numpy": "99"})
    assert not step.timed(1).cached


@pytest.mark.parametrize(
    ("file", "kept"),
    [
        ("slicelib/solvers/slices.py", False),
        ("reproduce/data.py", False),
        ("reproduce/rivals/fourier.py", False),
        ("slicelib/cli/learn.py", True),
        ("reproduce/pipeline/command.py", True),
        ("reproduce/bench/harness.py", True),
    ],
)
def test_only_source_that_computes_results_invalidates(tmp_path, monkeypatch, file, kept):
    copies = [
        shutil.copytree(package, tmp_path / package.name, ignore=shutil.ignore_patterns("*.pyc"))
        for package in cache._PACKAGES
    ]
    monkeypatch.setattr(cache, "_PACKAGES", copies)
    monkeypatch.setattr(cache, "_IMPORTED_SOURCE", cache.source_digest())
    step(1)
    (tmp_path / file).write_bytes((tmp_path / file).read_bytes() + b"# edited\n")

    # A kernel that imported the old source stores nothing more.
    assert [step.timed(2).cached, step.timed(2).cached] == [False, kept]
    monkeypatch.setattr(cache, "_IMPORTED_SOURCE", cache.source_digest())
    assert step.timed(1).cached == kept
