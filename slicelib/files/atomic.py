"""Write a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and rename it onto `path` on success."""
    target = Path(os.path.realpath(path))  # write through a symbolic link, as open() does
    # A sibling, because a rename is atomic only within one file system.
    temporary = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.filename in (temporary, str(temporary)):
            error.filename = os.fspath(path)  # the caller has never heard of the temporary
        raise
    finally:
        temporary.unlink(missing_ok=True)
