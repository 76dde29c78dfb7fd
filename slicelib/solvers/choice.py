"""What a solver must offer, and the choice of one by name."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from slicelib import checks
from slicelib.checks import Shape
from slicelib.model.code import Code
from slicelib.solvers.loop import Update
from slicelib.solvers.problem import Problem
from slicelib.solvers.slices import SliceSolver
from slicelib.solvers.state import State
from slicelib.solvers.working_set import WorkingSet


class Solver(Protocol):
    def start(self, problem: Problem, atoms: np.ndarray, codes: Sequence[Code] = ()) -> State:
        """The first state: from nothing, or from earlier codes of the same signals."""

    def atom_update(self, atom_shape: Shape) -> Update[Any]:
        """The dictionary update that suits this solver's kind of state."""


def choose_solver(name: str, max_nonzero: object, **slice_options: Any) -> Solver:
    """The named solver. The working set refuses the options of the other."""
    checks.choice(name, "solver", ["slice", "working_set"])
    if name == "slice":
        return SliceSolver(**slice_options)
    for option, value in (slice_options | {"max_nonzero": max_nonzero}).items():
        default = getattr(SliceSolver, option, None)
        if not (value is default or (np.isscalar(value) and value == default)):
            given = repr(value) if np.isscalar(value) else type(value).__name__
            raise ValueError(
                f"{option} belongs to solver='slice'; with solver='working_set' it must stay "
                f"{default!r}; got {given}"
            )
    return WorkingSet()
