"""The examples of the README and of docs/ run, and the reference matches the code."""

import ast
import inspect
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from skimage import data

import slicelib as sl
from slicelib import cli

ROOT = Path(__file__).parent.parent
PAGES = {p.name: p.read_text("utf-8") for p in [*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")]}


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    photo = Image.fromarray(data.astronaut()[80:200, 160:280]).reduce(3)
    Path("photos").mkdir()
    for name in ("photo.jpg", "photo.png", "photos/a.jpg", "photos/b.jpg"):
        photo.save(name)
    Image.fromarray(np.eye(40, dtype=bool)).save("mask.png")
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.filterwarnings("error::UserWarning")  # ConvergenceWarning is one
@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page)))
def test_python_examples_run(page, readers_folder):
    scope = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page), 1):
        if "distributed" in block:
            pytest.importorskip("distributed")
        exec(compile(block, f"{page}, example {number}", "exec"), scope)


@pytest.mark.parametrize(
    "line",
    [line for text in PAGES.values() for line in re.findall(r"^slicelib [a-z]+ .*-.*", text, re.M)],
)
def test_command_lines_parse(line):
    words = shlex.split(line, comments=True)
    assert cli.make_parser().parse_args(words[1:]).run.__name__ == words[1]


@pytest.mark.parametrize("command", ["learn", "inpaint", "separate", "enhance"])
def test_every_option_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    options = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--color"}
    assert options <= set(re.findall(r"--[a-z-]+", PAGES["cli.md"]))


@pytest.mark.parametrize("name", sl.__all__)
def test_the_reference_has_every_name_with_its_signature(name):
    public = getattr(sl, name)
    assert re.search(rf"\b{name}\b", PAGES["api.md"])
    if inspect.isfunction(public) or public is sl.ConvDictionaryLearning:
        signature = inspect.signature(public)
        bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
        documented = re.search(rf"^sl\.({name}\(.*?\))$", PAGES["api.md"], re.DOTALL | re.M)[1]
        parsed = ast.parse(f"def {documented}: ...").body[0]
        actual = ast.parse(f"def {name}{inspect.Signature(bare)}: ...").body[0]
        assert ast.unparse(parsed) == ast.unparse(actual)


@pytest.mark.parametrize("channels", [(), (3,)])
def test_the_guides_lines_give_sporcos_layout(channels):
    cbpdn = pytest.importorskip("sporco.admm.cbpdn")
    rng = np.random.default_rng(0)
    x = rng.standard_normal((12, 14, *channels))
    model = sl.ConvDictionaryLearning(
        5, (3, 4), lam=0.5, max_iter=8, channel_axis=-1 if channels else None, random_state=0
    ).fit(x)
    scope = {"np": np, "model": model}
    exec(next(block for block in blocks("guide.md") if "to SPORCO" in block), scope)
    assert_array_equal(scope["atoms"], model.atoms_)

    # On the grid of positions, SPORCO's wrapped convolution holds ours as its lower right part.
    code = model.codes_[0]
    maps = np.moveaxis(code.maps(), 0, -1)
    solver = cbpdn.ConvBPDN(scope["D"], np.zeros(maps.shape[:2] + channels), 1.0, dimK=0)
    theirs = solver.reconstruct(maps[:, :, None, None]).squeeze()
    assert code.needles.nnz > 20
    assert_allclose(theirs[2:, 3:], code.reconstruct(), atol=1e-10)
