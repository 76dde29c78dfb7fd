"""Learn the dictionary that `slicelib.inpaint` ships: ``python -m reproduce.shipped``."""

import argparse
from pathlib import Path

import numpy as np

import slicelib as sl
from reproduce import data, published
from slicelib.applications import inpainting
from slicelib.files.atomic import replacing

LAM = 1.0  # for detail of unit deviation
SIDE, N_ITER = 96, 150
CROPS = {"Astronaut": 12, "Coffee": 8, "Rocket": 3, "Gravel": 1}


def signals(side: int = SIDE) -> list[np.ndarray]:
    """The detail of squares of the training photographs, scaled as `inpaint` scales it."""
    rng = np.random.default_rng(0)
    found: list[np.ndarray] = []
    for name in data.TRAINING:
        image = data.photograph(name).astype(np.float32)[..., None]
        detail = (image - inpainting.low_pass(image))[..., 0]
        windows = np.lib.stride_tricks.sliding_window_view(detail, (side, side))[::16, ::16]
        deviation = windows.std(axis=(2, 3))
        chance = deviation.ravel().astype(float) ** 2  # empty sky teaches nothing
        for index in rng.choice(chance.size, CROPS[name], replace=False, p=chance / chance.sum()):
            place = np.unravel_index(index, deviation.shape)
            # Quarter turns and mirrors, so that no direction is favoured.
            square = np.rot90(windows[place] / deviation[place], len(found))
            found.append(square.T if len(found) // 4 % 2 else square)
    return found


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m reproduce.shipped", description=__doc__)
    parser.add_argument("--out", type=Path, default=inpainting.SHIPPED, help="the .npz to write")
    parser.add_argument("--iterations", type=int, default=N_ITER)
    args = parser.parse_args(argv)
    if not args.out.parent.is_dir() or args.out.suffix != ".npz" or args.iterations < 1:
        parser.error("--out must be a .npz file in an existing folder, and --iterations at least 1")
    model = sl.ConvDictionaryLearning(
        published.N_ATOMS,
        published.ATOM_SHAPE,
        LAM,
        max_iter=args.iterations,
        tol=0,
        random_state=0,
        verbose=True,
    ).fit(signals())
    with replacing(args.out) as temporary:
        np.savez(temporary, atoms=model.atoms_, credit=data.credit(*data.TRAINING))
    print(f"wrote {len(model.atoms_)} atoms to {args.out}")


if __name__ == "__main__":
    main()
