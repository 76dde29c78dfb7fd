"""Where the state of a fit lives: here, or in parts on the workers of a cluster.

The solvers speak only through `Shards.then` and `Shards.ask`, and add up the answers. So the
cluster runs the local code, and only what is passed to or returned by `ask` ever travels.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Shards:
    """A single state in this process."""

    held: Any

    def then(self, step: Callable[..., Any], *args: Any) -> Shards:
        """New shards that hold ``step(state, *args)``."""
        return Shards(step(self.held, *args))

    def ask(self, question: Callable[..., Any], *args: Any) -> list[Any]:
        """``question(state, *args)`` of every shard."""
        return [question(self.held, *args)]

    def total(self, question: Callable[..., Any], *args: Any) -> list[Any]:
        """The sums over the shards, for a question that has several answers."""
        return [sum(parts) for parts in zip(*self.ask(question, *args), strict=True)]

    def codes(self, channel_axis: int | None) -> list[Any]:
        return self.held.codes(channel_axis)
