"""Download the paper's images. Nothing else in the project uses the network."""

from pathlib import Path

import pooch


def fetch(sources: list[dict[str, str]], folder: Path) -> list[str]:
    """Bring each ``file`` that is missing or damaged from its ``url``, if it has its ``sha256``.

    One failure does not stop the rest. Returns a line for each file that could not be had.
    """
    store = pooch.create(
        path=folder,
        base_url="",
        registry={row["file"]: f"sha256:{row['sha256']}" for row in sources},
        urls={row["file"]: row["url"] for row in sources},
    )
    failures = []
    for row in sources:
        try:
            store.fetch(row["file"])
        except (OSError, ValueError) as error:  # pooch reports a wrong hash as a ValueError
            failures.append(f"{row['file']}: {error}")
    return failures
