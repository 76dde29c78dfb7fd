"""``python -m reproduce``."""

import sys

if __name__ == "__main__":
    try:
        from reproduce.pipeline.command import main
    except ModuleNotFoundError as error:
        sys.exit(
            f"error: {error}. `python -m reproduce` needs slicelib's notebooks extra: "
            'in a clone, pip install ".[notebooks]"'
        )
    sys.exit(main(sys.argv[1:]))
