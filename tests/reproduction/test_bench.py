"""The benchmark's bookkeeping, and its suites at their smoke size. Nothing here is timed."""

import importlib.util
import math
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

from reproduce import bench
from reproduce.bench import learning, process, results
from reproduce.bench.harness import Bench

ROOT = Path(__file__).parents[2]


def allocate(megabytes):
    return {"sum": np.ones(megabytes * 10**6, np.uint8).sum(), "pid": os.getpid()}


def die():
    os._exit(3)


def call_here(function, *args, **kwargs):
    function, args, kwargs = pickle.loads(pickle.dumps((function, args, kwargs)))
    return function(*args, **kwargs) | {"start_mb": process.peak_mb(), "peak_mb": process.peak_mb()}


@pytest.fixture
def table(tmp_path):
    return tmp_path / "benchmark.csv"


def test_peak_memory_counts_freed_arrays_and_not_the_parents():
    ballast = np.ones(400 * 10**6, np.uint8)
    out = process.call(allocate, 100)
    assert out["pid"] != os.getpid() and out["sum"] == 10**8
    assert out["peak_mb"] - out["start_mb"] == pytest.approx(100, abs=15)
    assert out["peak_mb"] < ballast.nbytes / 1e6


def test_a_crash_loses_nothing_else(table):
    def suite(run):
        run.record("before", 1)
        run.record("ratio", run.measure(die)["seconds"] / 2)
        run.record("after", 2)
        raise KeyError

    run = Bench("scale", "open", False, table)
    run.run(suite)
    assert run.failed
    assert [(row["measure"], row["status"]) for row in results.read(table)] == [
        ("before", ""),
        ("die", "failed"),
        ("ratio", "failed"),
        ("after", ""),
        ("the rest of this suite", "failed"),
    ]


def test_the_released_csv_still_reads(table):
    context = ",,paper,full,2026-12-21,a processor,2,numpy 2"
    table.write_text(
        "suite,table,measure,column,value,unit,target,goal,verdict,note,"
        "digits,data,size,date,hardware,threads,versions\n"
        f"scale,,peak,,398,MB,< 700,300,met,a note{context}\n"
        f"scale,,time,,nan,s,,,failed,{context}\n"
    )
    Bench("coding", "open", False, table).record("new", 1)
    assert [(row["value"], row["status"], row["note"]) for row in results.read(table)] == [
        ("1", "", ""),
        ("398", "", "a note"),
        ("nan", "failed", ""),
    ]


def test_a_ratio_says_when_either_side_fell_short():
    arrived, short = {"objective": 10, "seconds": 2}, {"objective": 11, "seconds": 2}
    assert learning.speedup(arrived, 50, 10, [9, 10]) == (25, "")
    assert "lower bound" in learning.speedup(arrived, 50, 10, [9, 12])[1]
    assert learning.speedup(short, 50, 10, [9, 9])[0] == 0


def test_suites_merge_and_the_page_is_rebuilt_from_the_csv(table):
    Bench("scale", "open", False, table).record("stale", 1)
    Bench("coding", "paper", False, table).table("grid", {"a|b": {"x": 1.234, "y": math.nan}})
    Bench("scale", "open", False, table).record("peak", 1234.5, "MB")
    assert bench.main(["--docs-only", "--out", str(table.parent)]) == 0
    page = table.with_name("performance.md").read_text(encoding="utf-8")
    assert r"| a\|b | 1.23 | n/a |" in page and "| peak | 1,234 MB |" in page
    assert "stale" not in page and "bench coding --data paper" in page
    assert f"numpy {np.__version__}" in page


def test_the_committed_page_is_the_committed_csvs():
    page = results.page(results.read(ROOT / "figures/benchmark.csv"))
    committed = (ROOT / "docs/performance.md").read_text(encoding="utf-8")
    assert committed == page, "run `python -m reproduce bench --docs-only`"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lerning"], "choose from learning, coding"),
        (["--data", "paper"], "python -m reproduce fetch"),
        (["--docs-only"], "benchmark.csv"),
    ],
)
def test_bad_arguments_write_nothing(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SLICELIB_DATA", str(tmp_path))
    with pytest.raises(SystemExit, match="2"):
        bench.main([*arguments, "--out", str(tmp_path)])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_another_csv_is_not_overwritten(table):
    table.write_text("my,own\n1,2\n")
    with pytest.raises(SystemExit, match="2"):
        bench.main(["scale", "--smoke", "--out", str(table.parent)])
    assert table.read_text() == "my,own\n1,2\n"


@pytest.mark.parametrize(
    ("suite", "needs", "expected"),
    [
        ("learning", "sporco", "working set: speed against the faster rival"),
        ("coding", "sporco", "working set: speed against SPORCO's faster method"),
        ("scale", "numpy", "working set: peak memory, 12 megapixels"),
        ("streaming", "numpy", "peak memory, 100 small images ÷ 10"),
        ("cluster", "distributed", "sent an iteration by 100 workers"),
    ],
)
def test_smoke(suite, needs, expected, table, monkeypatch, capsys):
    monkeypatch.setenv("SLICELIB_DATA", str(table.parent))
    if suite != "cluster":  # forty interpreters would take a minute to start
        monkeypatch.setattr(process, "call", call_here)
    assert bench.main([suite, "--smoke", "--out", str(table.parent)]) == 0
    assert "Data: open" in capsys.readouterr().out
    rows = {row["measure"]: row for row in results.read(table)}
    if importlib.util.find_spec(needs):
        assert 0 < float(rows[expected]["value"]) < math.inf
    else:
        assert any(row["status"] == "left out" for row in rows.values())
