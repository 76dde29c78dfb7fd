"""``manifest.json``: for each notebook that has run into a folder, how it ran and what it found."""

import json
import os
import platform
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from reproduce import cache, data
from reproduce.pipeline import paths
from slicelib.files.atomic import replacing

Entry = dict[str, Any]


def read(folder: Path) -> dict[str, Entry]:
    """A folder's entries by notebook file name, in reading order."""
    path = folder / "manifest.json"
    try:
        return dict(json.loads(path.read_text(encoding="utf-8"))["notebooks"])
    except FileNotFoundError:
        return {}
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not this project's manifest; move it away") from error


def replace(folder: Path, notebook: str, entry: Entry | None) -> Entry | None:
    """Set or remove one notebook's entry and keep the others. Returns the earlier entry."""
    with FileLock(paths.ignored_folder(folder / "executed") / "manifest.lock"):
        entries = read(folder)
        earlier = entries.pop(notebook, None)
        if entry is not None:
            entries[notebook] = entry
        text = json.dumps({"notebooks": dict(sorted(entries.items()))}, indent=1, default=repr)
        with replacing(folder / "manifest.json") as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")
    return earlier


def files(entry: Entry) -> set[str]:
    """The pictures and tables of an entry, relative to its folder."""
    pictures = {exhibit["picture"] for exhibit in entry["exhibits"] if exhibit["picture"]}
    return pictures | {f"{exhibit['name']}.csv" for exhibit in entry["exhibits"]}


def circumstances(source: str, values: dict[str, Any]) -> Entry:
    """All that a run's results depend on."""
    # Tuning is always done on open photographs, and they stand in for the paper's lost ones.
    checksums = data.checksums("open") | data.checksums(source)
    return {
        "data": source,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "parameters": values,
        "seeds": {k: v for k, v in values.items() if "seed" in k or k == "random_state"},
        "versions": cache.versions(),
        "source_sha256": cache.source_digest(),
        "data_sha256": checksums,
        "machine": {
            "processor": _processor(),
            "cores": os.cpu_count(),
            "blas_threads": cache.blas_threads(),
            "memory_gib": round(psutil.virtual_memory().total / 2**30),
            "system": f"{platform.system()} {platform.machine()}",
        },
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
