"""How an analysis talks to whatever runs it: progress out, cancellation in, and work that can be shared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Part(Generic[T]):
    """A piece of work, such as one group or a batch of bootstrap replicates.

    `key` is a digest of everything the outcome depends on, so an outcome stored under it may stand in for the work.
    `load(dump(outcome))` gives the same outcome exactly.
    """

    key: str
    compute: Callable[[], T]
    dump: Callable[[T], bytes]
    load: Callable[[bytes], T]


class Interrupted(BaseException):
    """Raised by a runtime to abandon the analysis. It passes through the handlers that contain a group's failure."""


class Runtime:
    """Runs everything here and now. A worker subclasses it to report, cancel, share and reuse."""

    threads: int = 2
    """How many threads a sampler may use. Results do not depend on it."""

    def progress(self, fraction: float, message: str) -> None:
        """Told the share of the analysis that is done. May raise `Interrupted`."""

    def gather(self, parts: Sequence[Part[T]]) -> list[T]:
        """The outcome of every part, in order. A part's `compute` may itself gather."""
        return [part.compute() for part in parts]

    def within(self, start: float, end: float, key: str = "") -> "Runtime":
        """A runtime for a step that takes the analysis from `start` to `end`, and reports from 0 to 1.

        With a `key`, the step's own parts need keys that are distinct only within the step.
        """
        return _Step(self, start, end, key)


class _Step(Runtime):
    def __init__(self, whole: Runtime, start: float, end: float, key: str) -> None:
        self._whole = whole
        self._start = start
        self._end = end
        self._key = key
        self.threads = whole.threads

    def progress(self, fraction: float, message: str) -> None:
        self._whole.progress(self._start + fraction * (self._end - self._start), message)

    def gather(self, parts: Sequence[Part[T]]) -> list[T]:
        if self._key:
            parts = [replace(part, key=sha256(f"{self._key} {part.key}".encode()).hexdigest()) for part in parts]
        return self._whole.gather(parts)
