"""Write the fixtures of this folder. Run it in a checkout of the release that they are to guard."""

import inspect
import json
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

import slicelib as sl
from slicelib.cli import main

SIGNALS = list(np.random.default_rng(0).standard_normal((2, 12, 14)))
LEARN = ["--stream", "--n-atoms", "4", "--atom-size", "5", "--lam", "0.5", "--max-iter", "8"]


def write_photos(folder, count):
    folder.mkdir(exist_ok=True)
    for seed in range(count):
        blobs = gaussian_filter(np.random.default_rng(seed).standard_normal((32, 32)), 1.5) > 0
        Image.fromarray(np.uint8(200 * blobs)).save(folder / f"{seed}.pgm")


def interface():
    """Each public callable's parameters, as [name, kind, default]."""
    found = {name: getattr(sl, name) for name in sl.__all__}
    for owner in ("plot", "reference", "Code", "ConvDictionaryLearning"):
        for name, member in vars(found[owner]).items():
            if inspect.isfunction(member) and member.__module__.startswith("slicelib"):
                found[f"{owner}.{name}"] = member
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(member).parameters.values()
            if not p.name.startswith(("_", "dual"))  # a Code's dual is the solver's own
        ]
        for name, member in found.items()
        if callable(member) and "._" not in name
    }


def write(out):
    from reproduce import parameters

    model = sl.ConvDictionaryLearning(3, (4, 3), 0.8, max_iter=15, tol=0, random_state=0)
    model.fit(SIGNALS).save(out / "model.npz")
    kept = {
        "model": model,
        "reconstructions": [code.reconstruct() for code in model.codes_],
        "gap": model.codes_[0].gap,
        "separation": sl.separate(SIGNALS[0], n_atoms=2, atom_shape=(3, 3), max_iter=5),
    }
    (out / "model.pickle").write_bytes(pickle.dumps(kept))

    with tempfile.TemporaryDirectory() as folder:
        photos, checkpoint = Path(folder, "photos"), Path(folder, "stream.npz")
        write_photos(photos, 2)
        main(["learn", str(photos), "-o", str(checkpoint), *LEARN])
        shutil.copy(checkpoint, out)

    notebooks = parameters.find([])
    cells = [cell for path in notebooks for cell in nbformat.read(path, 4).cells]
    lines = {line for c in cells if c.cell_type == "code" for line in c.source.splitlines()}
    homes = {name: getattr(getattr(sl, name), "__module__", "slicelib") for name in sl.__all__}
    imports = {f"from {home} import {name}" for name, home in homes.items()}
    imports |= {line for line in lines if line.startswith(("from slicelib", "from reproduce"))}
    record = {
        "signatures": interface(),
        "imports": sorted(imports),
        "notebooks": {path.name: list(parameters.defaults(path)) for path in notebooks},
    }
    groups = [
        f"{json.dumps(title)}: "
        + (
            json.dumps(group, indent=0)
            if isinstance(group, list)
            else "{\n" + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in group.items()) + "\n}"
        )
        for title, group in record.items()
    ]
    (out / "interface.json").write_text("{\n" + ",\n".join(groups) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
