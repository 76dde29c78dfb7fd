"""Where notebooks and scratch results live, in a checkout and in an installed wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = (_PACKAGE / "notebooks").is_dir()

NOTEBOOKS = (_PACKAGE if _INSTALLED else _PACKAGE.parent) / "notebooks"
README = None if _INSTALLED else _PACKAGE.parent / "README.md"


def build_folder() -> Path:
    """The checkout's ``build/``, whatever folder a kernel starts in; ``./build`` if installed."""
    return (Path.cwd() if _INSTALLED else _PACKAGE.parent) / "build"


def figures_folder() -> Path:
    """Where the ``full`` profile writes, beside `build_folder`."""
    return build_folder().with_name("figures")


def ignored_folder(path: Path) -> Path:
    """Create a folder that git ignores, in any repository."""
    path.mkdir(parents=True, exist_ok=True)
    (path / ".gitignore").write_text("*\n")
    return path
