"""Pages made from manifests: the claims table, the gallery and the README's summary."""

import csv
import re
from collections import Counter
from pathlib import Path

from reproduce import data
from reproduce.pipeline import manifest, parameters
from reproduce.run import VERDICTS
from slicelib.files.atomic import replacing

START, END = "<!-- claims -->", "<!-- /claims -->"
_SOURCES = {"paper": "the paper's images", "open": "open photographs"}
_COLUMNS = ("notebook", "data", "where", "claim", "published", "rule", "measured", "verdict")

Results = dict[str, dict[str, manifest.Entry]]  # source -> notebook file -> entry


def write_claims(folder: Path) -> None:
    """Write ``claims.csv``: the verdicts of every notebook that has run into ``folder``."""
    with (
        replacing(folder / "claims.csv") as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, _COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(_claims(manifest.read(folder)))


def write_pages(figures: Path, readme: Path | None = None) -> None:
    """Write the gallery of ``figures/paper`` and ``figures/open``, and the README's summary."""
    results = {source: found for source in _SOURCES if (found := manifest.read(figures / source))}
    figures.mkdir(parents=True, exist_ok=True)
    _write(figures / "README.md", _gallery(results))
    if readme is not None and readme.is_file():
        before, start, rest = readme.read_text(encoding="utf-8").partition(START)
        _, end, after = rest.partition(END)
        if start and end:
            _write(readme, f"{before}{START}\n{_summary(results)}\n{END}{after}")


def _claims(entries: dict[str, manifest.Entry]) -> list[dict[str, str]]:
    return [
        {"notebook": parameters.short_name(Path(file)), "data": entry["data"]} | claim
        for file, entry in entries.items()
        for claim in entry["claims"]
    ]


def _counts(results: Results) -> str:
    rows = []
    for source, entries in results.items():
        counts = Counter(claim["verdict"] for claim in _claims(entries))
        rows.append([_SOURCES[source], *(str(counts[verdict]) for verdict in VERDICTS.values())])
    return _table(["claims, tested on", *VERDICTS.values()], rows)


def _summary(results: Results) -> str:
    if not results:
        return "No results yet: `python -m reproduce --profile full` tests the paper's claims."
    failed: dict[str, list[str]] = {}
    for source, entries in results.items():
        for claim in _claims(entries):
            if claim["verdict"] == VERDICTS[False]:
                text = f"{claim['claim'].rstrip('.')} ({claim['where']})"
                failed.setdefault(_text(text), []).append(_SOURCES[source])
    lines = [f"- {claim}: on {' and on '.join(sources)}." for claim, sources in failed.items()]
    parts = [_counts(results), *(["These do not hold:", "\n".join(lines)] if lines else [])]
    link = "The [claims table](figures/README.md#claims) gives each rule and measurement."
    return "\n\n".join([*parts, link])


def _gallery(results: Results) -> str:
    parts = [
        "# Figures and claims",
        "`python -m reproduce --profile full` writes this page; do not edit it. "
        "[Reproducing](../docs/reproducing.md) explains the commands. "
        '"Proposed" is always the paper\'s Algorithm 1.',
    ]
    if not results:
        return "\n\n".join([*parts, "No results yet."]) + "\n"
    files = sorted({file for entries in results.values() for file in entries})
    names = [parameters.short_name(Path(file)) for file in files]
    parts.append(" · ".join(f"[{name}](#{name})" for name in ["claims", *names, "runs", "credits"]))
    parts += ["## Claims", "Code decides each verdict, by a rule that the notebook states first."]
    parts += [_counts(results), _claims_table(results)]
    for file, name in zip(files, names, strict=True):
        parts += [f"## {name}", f"Notebook: [{file}](../notebooks/{file})"]
        parts += _exhibits({s: entries[file] for s, entries in results.items() if file in entries})
    parts += ["## Runs", *_runs(results), "## Credits"]
    parts += [f"Open photographs. {data.credit(*data.PHOTOGRAPHS)}.", data.PAPER_CREDIT]
    return "\n\n".join(parts) + "\n"


def _claims_table(results: Results) -> str:
    """One row a claim, with the measurements on both sources side by side."""
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for source, entries in results.items():
        for claim in _claims(entries):
            key = tuple(claim[k] for k in ("notebook", "where", "claim", "published", "rule"))
            rows.setdefault(key, {})[source] = f"**{claim['verdict']}**: {_text(claim['measured'])}"
    body = [
        [f"{_text(claim)} ({_text(where)}; [{name}](#{name}))", _text(published), _text(rule)]
        + [found.get(source, "not run") for source in results]
        for (name, where, claim, published, rule), found in rows.items()
    ]
    return _table(["claim", "published", "rule", *(f"on {_SOURCES[s]}" for s in results)], body)


def _exhibits(entries: dict[str, manifest.Entry]) -> list[str]:
    """One notebook's commands, then each of its exhibits on each source."""
    parts = ["```sh\n" + "\n".join(entry["command"] for entry in entries.values()) + "\n```"]
    by_name: dict[str, list[tuple[str, manifest.Entry]]] = {}
    for source, entry in entries.items():
        for exhibit in entry["exhibits"]:
            by_name.setdefault(exhibit["name"], []).append((source, exhibit))
    for name, versions in by_name.items():
        parts.append(f"### {versions[0][1]['paper'] or 'Beyond the paper'}: `{name}`")
        # An exhibit of generated or tuning data comes out the same on both sources.
        alike = len(versions) > 1 and versions[0][1] == versions[1][1]
        for source, exhibit in versions[-1:] if alike else versions:
            picture = exhibit["picture"]
            text = "" if alike else f"**On {_SOURCES[source]}.** "
            text += f"{_text(exhibit['caption'])} "
            text += f"Numbers: [{name}.csv]({source}/{name}.csv)."
            if picture and picture.startswith("private/"):
                text += f" The picture shows those images, so it stays local: `{source}/{picture}`."
            elif picture:
                text += f"\n\n![{name}]({source}/{picture})"
            parts.append(text)
    return parts


def _runs(results: Results) -> list[str]:
    rows = [
        [
            parameters.short_name(Path(file)),
            f"[{source}]({source}/manifest.json)",
            f"{entry['seconds']:.0f}",
            str(entry["steps"].get("reused", 0)),
            "{processor}, BLAS threads: {blas_threads}".format(**entry["machine"]),
        ]
        for source, entries in results.items()
        for file, entry in entries.items()
    ]
    return [
        "Each manifest holds the parameters, seeds, versions and data checksums. "
        "The seconds leave out the steps that came from the cache.",
        _table(["notebook", "manifest", "seconds", "cached steps", "machine"], rows),
    ]


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _text(text: str) -> str:
    """One line in which nothing is read as Markdown or HTML."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(str(text).split()))


def _write(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
