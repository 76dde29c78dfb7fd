"""Find a command's input files, and check its outputs before any work is done."""

import mimetypes
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from slicelib.cli.messages import complain

ATOMS_SUFFIX = ".atoms.png"
# Thumbs.db, desktop.ini and photo editors' notes, which `mimetypes` may not know.
_SIDECARS = (".db", ".ini", ".xmp", ".aae")


def image_files(path: Path) -> list[Path]:
    """A file itself, or the files under a folder that are not hidden or named as another type."""
    if not path.is_dir():
        path.stat()  # a misspelt name is an error, not a file to skip
        return [path]
    found = []
    for folder, subfolders, names in os.walk(path, onerror=lambda e: complain("warning", e)):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        for name in names:
            kind = mimetypes.guess_type(f"./{name}")[0] or "image"
            other = name.lower().endswith((".npz", ATOMS_SUFFIX, *_SIDECARS))
            if kind.startswith("image") and not name.startswith(".") and not other:
                found.append(Path(folder, name))
    if not found:
        raise ValueError(f"the folder {path} must hold an image, but has none")
    return sorted(found)


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse, before the long work, an output that is an input or that cannot be written."""
    taken = {_identity(path): f"the input {path}" for path in inputs}
    for path in outputs:
        if clash := taken.get(_identity(path)):
            raise ValueError(f"the output {path} would overwrite {clash}; choose another name")
        taken[_identity(path)] = "another output"
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"the output must be a file that can be written, got {path}")
        try:
            tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
        except OSError as error:
            raise ValueError(f"cannot write {path} in {path.parent}: {error.strerror}") from None


def _identity(path: Path) -> object:
    """Equal for two names of one file: links, and other capitals where the system ignores them."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else os.path.realpath(path)
