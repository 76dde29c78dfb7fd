"""The files that say the same thing twice agree, and the notebooks keep their conventions."""

import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import papermill
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from reproduce.pipeline import manifest, parameters, report, runner

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIRED = PROJECT["dependencies"] + sum(PROJECT["optional-dependencies"].values(), [])
NOTEBOOKS = parameters.find([])
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=parameters.short_name)


def test_conda_environment_matches_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = [line.replace("python-build", "build") for line in conda + pip["pip"]]
    assert sorted(listed) == sorted(
        [*REQUIRED, "python" + PROJECT["requires-python"], "pip", "-e ."]
    )


def test_constraints_pin_every_requirement_by_name_and_version_alone():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [line.split("==") for line in lines if not line.startswith("#")]
    pinned = {canonicalize_name(name): version for name, version in pins}
    for requirement in map(Requirement, REQUIRED):
        assert pinned[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_wheel_runs_a_notebook_in_an_empty_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site, empty = tmp_path / "site", tmp_path / "empty"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    empty.mkdir()
    shipped = sorted(path.name for path in (site / "reproduce/notebooks").glob("*.ipynb"))
    assert shipped == [path.name for path in NOTEBOOKS]

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(site))
        subprocess.run([sys.executable, "-m", "reproduce", "model"], cwd=empty, check=True)
    (entry,) = manifest.read(empty / "build/open").values()
    assert entry["claims"] and all(
        (empty / "build/open" / f).exists() for f in manifest.files(entry)
    )


def test_generated_pages_follow_the_committed_manifests(tmp_path):
    for path in ROOT.glob("figures/*/manifest.json"):
        (tmp_path / "figures" / path.parent.name).mkdir(parents=True)
        shutil.copy(path, tmp_path / "figures" / path.parent.name)
        for entry in manifest.read(path.parent).values():
            public = [file for file in manifest.files(entry) if not file.startswith("private/")]
            assert [file for file in public if not (path.parent / file).exists()] == []
    shutil.copy(ROOT / "README.md", tmp_path)
    report.write_pages(tmp_path / "figures", tmp_path / "README.md")
    for page in ("README.md", "figures/README.md", "figures/extras.md"):
        stale = (tmp_path / page).read_bytes() != (ROOT / page).read_bytes()
        assert not stale, f"{page} is out of date: run `python -m reproduce report`"


@each_notebook
def test_notebook_has_one_parameters_cell_that_its_profiles_fit(path):
    cells = parameters.read(path).cells
    assert sum("parameters" in cell.metadata.get("tags", ()) for cell in cells) == 1
    assert parameters.defaults(path)["source"] == "open"
    assert parameters.plan([path], "quick", "open", {})[path] == {"source": "open"}
    assert parameters.plan([path], "full", "paper", {})[path]["source"] == "paper"


@each_notebook
def test_notebook_is_committed_with_outputs_that_nbval_compares(path):
    notebook = parameters.read(path)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any("NBVAL_SKIP" in cell.source for cell in code)
    checked = [cell for cell in code if "NBVAL_IGNORE_OUTPUT" not in cell.source]
    printed = "".join(output.get("text", "") for cell in checked for output in cell.outputs)
    assert any(map(str.isdigit, printed))
    assert runner.absolute_paths(notebook) == []
    assert path.stat().st_size <= runner.MAX_NOTEBOOK_BYTES


@each_notebook
def test_papermill_explains_every_parameter(path):
    explained = papermill.inspect_notebook(str(path))
    assert list(explained) == list(parameters.defaults(path))
    for name, value in parameters.defaults(path).items():
        assert explained[name]["inferred_type_name"] == type(value).__name__
        assert explained[name]["help"]


@each_notebook
def test_notebook_opens_with_its_differences_and_ends_with_folded_solutions(path):
    cells = parameters.read(path).cells
    assert "This run and the paper" in cells[0].source and "../figures/README.md" in cells[0].source
    solutions = [cell for cell in cells if "solution" in cell.metadata.get("tags", ())]
    assert len(solutions) in (2, 3)
    assert all(cell.metadata.jupyter.source_hidden and cell.outputs for cell in solutions)


@each_notebook
def test_no_stored_check_has_failed(path):
    outputs = [output for cell in parameters.read(path).cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert not re.search(r": +False$", "".join(o.get("text", "") for o in outputs), re.MULTILINE)


def test_no_result_is_stored_twice():
    listed = [
        (source / file).read_bytes()
        for source in ROOT.glob("figures/*/")
        for entry in manifest.read(source).values()
        for file in manifest.files(entry)
        if not file.startswith("private/")
    ]
    assert len(set(listed)) == len(listed)
