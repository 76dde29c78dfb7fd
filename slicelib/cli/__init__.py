"""The ``slicelib`` command, with one line for whatever goes wrong.

It may import all the rest, and nothing but `__main__` imports it.
"""

import logging
import warnings
from collections.abc import Sequence

from slicelib.cli.arguments import make_parser
from slicelib.cli.messages import complain


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, or 1 after an error, or 130 after Ctrl-C; bad usage exits with 2."""
    args = make_parser().parse_args(argv)
    for decoder in ("tifffile", "imagecodecs", "PIL"):  # they log what we report in one line
        logging.getLogger(decoder).setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: complain("warning", message)
        try:
            args.run(args)
        except (ValueError, TypeError, OSError, MemoryError) as error:
            complain("error", error)
            return 1
        except KeyboardInterrupt:
            complain("interrupted", "no file is half written")
            return 130
    return 0
