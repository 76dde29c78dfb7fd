"""Find a notebook by name, and work out the parameters that a run gives it."""

import ast
from pathlib import Path

import nbformat

from reproduce.pipeline import paths

PROFILES = ("quick", "full")


def short_name(notebook: Path) -> str:
    """``02_dictionary.ipynb`` is called ``dictionary``."""
    number, _, rest = notebook.stem.partition("_")
    return rest if number.isdigit() and rest else notebook.stem


def find(names: list[str]) -> list[Path]:
    """The notebooks with these names or paths; all of the project's for an empty list."""
    own = sorted(paths.NOTEBOOKS.glob("*.ipynb"))
    known = {alias: path for path in own for alias in (short_name(path), path.stem, path.name)}
    found = []
    for name in names:
        if name.endswith(".ipynb") and Path(name).is_file():
            found.append(Path(name).resolve())
        elif name in known:
            found.append(known[name])
        else:
            valid = ", ".join(map(short_name, own))
            raise ValueError(f"no notebook {name!r}; give the path of one, or one of: {valid}")
    return list(dict.fromkeys(found)) or own


def read(notebook: Path) -> nbformat.NotebookNode:
    """A notebook's contents, or a ValueError that names the file."""
    try:
        return nbformat.read(notebook, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise ValueError(f"{notebook} is not a Jupyter notebook: {error}") from error


def defaults(notebook: Path) -> dict[str, object]:
    """What the ``parameters`` cell assigns. A value that is no literal is given as its text."""
    cells = [cell for cell in read(notebook).cells if "parameters" in cell.metadata.get("tags", ())]
    values = {}
    for node in (node for cell in cells for node in ast.parse(cell.source).body):
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            try:
                values[ast.unparse(target)] = ast.literal_eval(node.value)
            except ValueError:
                values[ast.unparse(target)] = _Expression(ast.unparse(node.value))
    return values


def open_only(notebook: Path) -> bool:
    """Whether ``figures/`` holds this notebook's results for open data alone."""
    return bool(read(notebook).metadata.get("reproduce", {}).get("open_only"))


def plan(
    notebooks: list[Path], profile: str, source: str, overrides: dict[str, str]
) -> dict[Path, dict[str, object]]:
    """The values to inject into each notebook: its profile, the data, and the overrides it has."""
    declared = {notebook: defaults(notebook) for notebook in notebooks}
    valid = sorted({name for values in declared.values() for name in values} - {"source"})
    for name in overrides:
        if name == "source":
            raise ValueError("choose the source with --data, not with -p source")
        if name not in valid:
            owners = ", ".join(map(short_name, notebooks))
            raise ValueError(f"no parameter {name!r} in {owners}; choose from: {', '.join(valid)}")

    planned = {}
    for notebook, values in declared.items():
        profiles = read(notebook).metadata.get("reproduce", {})
        chosen = {**profiles.get(profile, {}), **profiles.get(f"{profile}_{source}", {})}
        if unknown := sorted(chosen.keys() - values.keys()):
            raise ValueError(
                f"the {profile} profile of {notebook.name} sets {', '.join(unknown)}; "
                f"its parameters are: {', '.join(values)}"
            )
        for name in overrides.keys() & values.keys():
            chosen[name] = _parse(name, overrides[name], values[name])
        planned[notebook] = chosen | ({"source": source} if "source" in values else {})
    return planned


class _Expression(str):
    """A default such as ``published.LAM``, whose type only the kernel knows."""


def _parse(name: str, text: str, default: object) -> object:
    """Read ``-p name text`` as a Python literal. Nothing in it is ever run."""
    try:
        value = _listed(ast.literal_eval(text))
    except (ValueError, SyntaxError, TypeError):
        value = {"true": True, "false": False}.get(text, text)
    if type(default) is str:
        # A file may be called 2024, but a number may replace "auto".
        return value if default == "auto" else text
    for kind, wanted in [
        (bool, "True or False"),
        (int | float, "a number"),
        (list | tuple, "a list such as [1, 2]"),
    ]:
        if isinstance(default, kind):  # type: ignore[arg-type]
            if not (isinstance(value, kind) or value in (None, "auto")):  # type: ignore[arg-type]
                raise ValueError(f"parameter {name} must be {wanted}; got {text!r}")
            break
    return value


def _listed(value: object) -> object:
    # papermill would inject a tuple as a string.
    return [_listed(item) for item in value] if isinstance(value, list | tuple) else value
