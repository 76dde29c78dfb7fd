"""Where the state of a fit lives: here, or in parts on the workers of a cluster.

The solvers speak only through `Shards.then` and `Shards.ask`, and add up the answers. So the
cluster runs the local code, and only what is passed to or returned by `ask` ever travels.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

import numpy as np

from slicelib.model.code import Code
from slicelib.solvers.state import State

Held = TypeVar("Held", covariant=True)
Result = TypeVar("Result")
Answers = TypeVar("Answers", bound=tuple[Any, ...])
P = ParamSpec("P")


class Shards(ABC, Generic[Held]):
    """A problem, or the state of its solver, in one part or several."""

    @abstractmethod
    def then(
        self, step: Callable[Concatenate[Held, P], Result], *args: P.args, **named: P.kwargs
    ) -> Shards[Result]:
        """New shards that hold ``step(part, *args)``."""

    @abstractmethod
    def gather(self) -> list[Held]:
        """The parts themselves."""

    def ask(
        self, question: Callable[Concatenate[Held, P], Result], *args: P.args, **named: P.kwargs
    ) -> list[Result]:
        """``question(part, *args)`` of every part."""
        return self.then(question, *args, **named).gather()

    def total(self, question: Callable[[Held], Answers]) -> Answers:
        """The sums over the parts, for a question that has several answers."""
        return cast(Answers, tuple(map(sum, zip(*self.ask(question), strict=True))))

    def checkpoint(self) -> Shards[Held]:
        """The same states, held so that a lost part need not be recomputed from the start."""
        return self

    def start(
        self, begin: Callable[..., Result], atoms: np.ndarray, codes: Sequence[Code]
    ) -> Shards[Result]:
        """``begin(part, atoms, codes)``, where each part gets the codes of its own signals."""
        return self.then(begin, atoms, codes)

    def codes(self: Shards[State], channel_axis: int | None) -> list[Code]:
        """The code of each signal."""
        return self.ask(State.codes, channel_axis)[0]


@dataclass(frozen=True)
class Local(Shards[Held]):
    """A single part, in this process."""

    held: Held

    def then(
        self, step: Callable[Concatenate[Held, P], Result], *args: P.args, **named: P.kwargs
    ) -> Local[Result]:
        return Local(step(self.held, *args, **named))

    def gather(self) -> list[Held]:
        return [self.held]
