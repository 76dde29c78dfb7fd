"""`python -m reproduce`, on small notebooks made here and run by real kernels."""

import csv
import json
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image

from reproduce import data
from reproduce.pipeline import manifest, parameters, paths, runner
from reproduce.pipeline.command import main

RESULTS = """
import matplotlib.pyplot as plt
from reproduce.run import Run
run = Run(source)
fig, ax = plt.subplots()
ax.plot(range(size))
run.figure(fig, f"line{size}", "A line.", {"y": range(size)}, pixels=True, paper="Figure 9")
run.claim("It is long.", where="§1", published="-", rule="> 5", measured=f"{size}", holds=size > 5)
"""
DEFAULTS = 'source = "open"\nsize = 3\nseed = 0\nlabel = "a"\nshape = (2, 2)\nflag = False'


def write(path, *sources, full=None):
    cells = [
        new_markdown_cell("# Title"),
        new_code_cell(DEFAULTS, metadata={"tags": ["parameters"]}),
    ]
    metadata = {"reproduce": {"full": full or {"size": 8}}}
    nbformat.write(
        new_notebook(cells=cells + [*map(new_code_cell, sources)], metadata=metadata), path
    )
    return path


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty project, in a folder whose name papermill would take for a template."""
    root = tmp_path / "my {project}"
    (root / "notebooks").mkdir(parents=True)
    (root / "README.md").write_text("before\n<!-- claims -->\n<!-- /claims -->\nafter\n")
    monkeypatch.setattr(paths, "NOTEBOOKS", root / "notebooks")
    monkeypatch.setattr(paths, "README", root / "README.md")
    monkeypatch.setattr(paths, "build_folder", lambda: root / "build")
    return root


def test_separate_runs_merge_into_one_manifest_and_gallery(project):
    write(project / "notebooks/01_first.ipynb", RESULTS)
    write(project / "notebooks/02_second.ipynb", RESULTS)
    assert main(["second", "--profile", "full", "-p", "size", "4"]) == 0
    assert main(["first", "--profile", "full"]) == 0
    assert main(["second", "--profile", "full", "-p", "size", "2", "-p", "seed", "7"]) == 0

    out = project / "figures/open"
    entries = manifest.read(out)
    assert list(entries) == ["01_first.ipynb", "02_second.ipynb"]
    assert [entry["parameters"]["size"] for entry in entries.values()] == [8, 2]
    assert entries["02_second.ipynb"]["seeds"] == {"seed": 7}
    assert entries["01_first.ipynb"]["data_sha256"] == data.checksums("open")
    assert sorted(path.name for path in out.glob("line*")) == [
        "line2.csv", "line2.png", "line8.csv", "line8.png",
    ]  # fmt: skip
    assert Image.open(out / "line8.png").width > 500
    with (out / "claims.csv").open(encoding="utf-8") as file:
        assert [row["verdict"] for row in csv.DictReader(file)] == ["holds", "does not hold"]
    gallery = (project / "figures/README.md").read_text(encoding="utf-8")
    assert "python -m reproduce second --profile full --data open -p size 2 -p seed 7" in gallery
    assert "(open/line8.png)" in gallery and "line4" not in gallery
    assert "| open photographs | 1 | 1 | 0 |" in paths.README.read_text(encoding="utf-8")
    assert str(project) not in gallery + (out / "manifest.json").read_text()


def test_own_interpreter_runs_and_text_stays_text(project, tmp_path, monkeypatch):
    decoy = tmp_path / "jupyter/kernels/python3"
    decoy.mkdir(parents=True)
    spec = {
        "argv": ["no-such-python", "{connection_file}"],
        "display_name": "x",
        "language": "python",
    }
    (decoy / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.chdir(tmp_path)
    dump = "import json, sys\nwith open('seen', 'w') as f: json.dump([sys.prefix, label, shape], f)"
    notebook = write(tmp_path / "mine.ipynb", dump)
    label = 'C:\\new "é" {x}\nraise SystemExit'

    assert main([str(notebook), "-p", "label", label, "-p", "shape", "(3, 4)"]) == 0
    assert json.loads((tmp_path / "seen").read_text()) == [sys.prefix, label, [3, 4]]
    assert list(manifest.read(project / "build/open")) == ["mine.ipynb"]
    assert not (project / "figures").exists()


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("size / 0", "ZeroDivisionError"), ("import os; os._exit(1)", "kernel died")],
)
def test_a_failure_names_the_cell_and_spares_the_other_notebooks(project, capsys, cell, cause):
    write(project / "notebooks/01_bad.ipynb", "fine = 1", cell, "never = 1")
    write(project / "notebooks/02_good.ipynb")
    out = project / "elsewhere"
    out.mkdir()
    manifest.replace(out, "01_bad.ipynb", {"exhibits": [], "claims": []})

    assert main(["--out", str(out)]) == 1
    error = capsys.readouterr().err
    assert f"01_bad.ipynb failed in cell 4:\n    {cell}\n" in error and cause in error
    assert list(manifest.read(out)) == ["02_good.ipynb"]


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["frist"], "no notebook 'frist'; give the path of one, or one of: first"),
        (["-p", "sise", "1"], "'sise' in first; choose from: flag, label, seed, shape, size"),
        (["-p", "size", "big"], "size must be a number; got 'big'"),
        (["-p", "flag", "no"], "flag must be True or False; got 'no'"),
        (["-p", "shape", "3"], "shape must be a list"),
        (["-p", "source", "paper"], "--data"),
        (["--profile", "full"], "the full profile of 01_first.ipynb sets gone"),
        (["--data", "paper"], "python -m reproduce fetch"),
        (["broken.ipynb"], "broken.ipynb is not a Jupyter notebook"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(project, capsys, monkeypatch, argv, message):
    write(project / "notebooks/01_first.ipynb", full={"gone": 1})
    (project / "broken.ipynb").write_text("{")
    monkeypatch.chdir(project)
    monkeypatch.setenv("SLICELIB_DATA", str(project / "nothing"))
    assert main(argv) == 1
    assert message in capsys.readouterr().err
    assert not (project / "build").exists()


def test_an_override_reaches_only_the_notebooks_that_have_it(project):
    first = write(project / "notebooks/01_first.ipynb")
    bare = project / "notebooks/02_bare.ipynb"
    nbformat.write(new_notebook(), bare)
    planned = parameters.plan([first, bare], "full", "paper", {"label": "2024", "flag": "true"})
    assert planned == {
        first: {"size": 8, "label": "2024", "flag": True, "source": "paper"},
        bare: {},
    }


def test_refresh_stores_outputs_and_nothing_of_the_run(project):
    notebook = write(project / "notebooks/01_first.ipynb", "print(size, flush=True); print(seed)")
    assert main(["refresh", "first"]) == 0
    stored = parameters.read(notebook)
    assert [output.text for output in stored.cells[2].outputs] == ["3\n0\n"]
    assert stored.metadata.reproduce == {"full": {"size": 8}}
    assert "papermill" not in notebook.read_text()


def test_refresh_refuses_an_absolute_path(project, capsys):
    notebook = write(project / "notebooks/01_first.ipynb", "import os; print(os.__file__)")
    before = notebook.read_bytes()
    assert main(["refresh"]) == 1
    assert "absolute path" in capsys.readouterr().err
    assert notebook.read_bytes() == before


def test_formulas_and_addresses_are_not_absolute_paths():
    text = "https://arxiv.org/abs/1705.03239, $(a+b)/n/m$, ../docs/guide.md, 3 s/it, ~/photos/a.png"
    assert runner.absolute_paths(new_notebook(cells=[new_markdown_cell(text)])) == []
