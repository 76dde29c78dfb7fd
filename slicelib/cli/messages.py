"""What the commands print."""

import sys
from typing import TextIO

from tqdm import tqdm


def on_terminal() -> bool:
    return sys.stderr.isatty()


def say(text: str, file: TextIO | None = None) -> None:
    """Print one line above any progress bar, whatever characters a file's name has."""
    file = file or sys.stdout
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = file.encoding or "utf-8"
    tqdm.write(line.encode(encoding, "backslashreplace").decode(encoding), file)


def complain(label: str, problem: object) -> None:
    if isinstance(problem, OSError) and problem.filename:
        problem = f"{problem.filename}: {problem.strerror}"
    say(f"slicelib: {label}: {str(problem) or 'out of memory'}", sys.stderr)
