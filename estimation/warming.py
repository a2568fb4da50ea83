"""Compiling the kernels ahead of the first job."""

from estimation.methods import METHODS
from estimation.pipeline import analyse


def warm_up() -> None:
    """Run a tiny analysis through every compiled loop. The machine code is cached on disk for later processes."""
    for name, method in METHODS.items():
        if method.warm_up:
            analyse({"method": name, **method.warm_up.analysis}, {"catch": list(method.warm_up.catch)})
