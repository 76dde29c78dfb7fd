"""Are the committed results those of the present code? ``python -m reproduce report --check``."""

import json
from pathlib import Path

from reproduce import cache, data
from reproduce.pipeline import manifest, parameters, report


def faults(figures: Path, readme: Path | None) -> list[str]:
    """A line for each run that is missing or outdated, and for each outdated page."""
    found = []
    for source in data.SOURCES:
        entries = manifest.read(figures / source)
        for notebook in parameters.find([]):
            if source == "paper" and parameters.open_only(notebook):
                continue
            entry = entries.pop(notebook.name, None)
            reasons = _reasons(entry, notebook, figures / source) if entry else ["has not run"]
            if reasons:
                found.append(f"{source}/{parameters.short_name(notebook)}: {'; '.join(reasons)}")
        found += [f"{source}/{file}: is no part of the full run" for file in entries]
    for path, text in report.pages(figures, readme).items():
        if not path.is_file() or path.read_text(encoding="utf-8") != text:
            name = path.relative_to(figures.parent).as_posix()
            found.append(f"{name}: does not follow the manifests; run `python -m reproduce report`")
    return found


def _reasons(entry: manifest.Entry, notebook: Path, folder: Path) -> list[str]:
    full = parameters.plan([notebook], "full", folder.name, {})[notebook]
    expected = json.loads(json.dumps(parameters.defaults(notebook) | full))
    public = [file for file in manifest.files(entry) if not file.startswith("private/")]
    tests = {
        "the code has changed": entry["source_sha256"] != cache.source_digest(),
        "the notebook has changed": entry.get("notebook_sha256")
        != manifest.notebook_digest(notebook),
        "its parameters are not the full profile's": entry["parameters"] != expected,
        "it shows cached timings": "(cached" in json.dumps([entry["exhibits"], entry["claims"]]),
        "a file is missing": not all((folder / file).is_file() for file in public),
    }
    return [reason for reason, true in tests.items() if true]
