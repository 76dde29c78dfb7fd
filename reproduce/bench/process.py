"""Call a function in a fresh interpreter, and take that process's peak memory."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec

Figures = dict[str, float]
P = ParamSpec("P")
TIMEOUT = 400  # seconds; several times the longest measurement, so that only a hang meets it


def call(function: Callable[P, Figures], *args: P.args, **kwargs: P.kwargs) -> Figures:
    """Return the function's dict, with "start_mb" before the call and "peak_mb" after it.

    `multiprocessing` would import the parent's main module, and so count its libraries.
    """
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "call.pkl"
        file.write_bytes(pickle.dumps((function, args, kwargs)))
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-m", __name__, str(file)]
        subprocess.run(command, check=True, env=environment, timeout=TIMEOUT)
        return pickle.loads(file.read_bytes())


def peak_mb() -> float:
    """The most resident memory that this process has ever held, in millions of bytes."""
    if sys.platform == "linux":  # where getrusage's peak is inherited from the parent
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    elif sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _serve(file: Path) -> None:
    function, args, kwargs = pickle.loads(file.read_bytes())
    start = peak_mb()
    result = function(*args, **kwargs)
    file.write_bytes(pickle.dumps(result | {"start_mb": start, "peak_mb": peak_mb()}))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
