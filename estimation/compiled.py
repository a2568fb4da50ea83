"""How loops that do not vectorise are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. The GIL is released, so a worker renews its lease meanwhile."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def inlined(function: F) -> F:
    """A small step of a kernel that takes arrays: a real call would count references to each of them."""
    return numba.njit(nogil=True, error_model="numpy", inline="always")(function)
