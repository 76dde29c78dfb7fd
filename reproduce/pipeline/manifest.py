"""``manifest.json``: for each notebook that has run into a folder, how it ran and what it found."""

import hashlib
import json
import os
import platform
from datetime import UTC, datetime
from pathlib import Path
from typing import NotRequired, TypedDict

import psutil
from filelock import FileLock

from reproduce import cache, data
from reproduce.pipeline import parameters, paths
from slicelib.files.atomic import replacing

Claim = dict[str, str]


class Exhibit(TypedDict):
    name: str
    caption: str
    paper: str
    picture: str | None
    rows: NotRequired[list[list[str]] | None]


class Entry(TypedDict, total=False):
    """One notebook's run. `circumstances` gives the first keys, and the runner the rest."""

    data: str
    started: str
    parameters: dict[str, object]
    seeds: dict[str, object]
    versions: dict[str, str]
    source_sha256: str
    data_sha256: dict[str, str]
    machine: dict[str, object]
    command: str
    profile: str
    notebook_sha256: str
    seconds: float
    steps: dict[str, int]
    exhibits: list[Exhibit]
    claims: list[Claim]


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


def notebook_digest(notebook: Path) -> str:
    """One hash of what `cache.source_digest` leaves out: the cells, drawings and rules."""
    package = Path(cache.__file__).parent
    names = ["run", "style", "verdicts", f"exhibits/{parameters.short_name(notebook)}"]
    modules = [package / f"{name}.py" for name in names]
    texts = [cell.source for cell in parameters.read(notebook).cells if cell.cell_type == "code"]
    texts += [module.read_text(encoding="utf-8") for module in modules if module.is_file()]
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()


def circumstances(source: str, values: dict[str, object]) -> Entry:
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
