"""How loops that do not vectorise are compiled, and where they are then kept."""

import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and cache on disk if any folder allows. The GIL is released while it runs."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # numba found no folder that it can write to
        return numba.njit(nogil=True, error_model="numpy")(function)


def inlined(function: F) -> F:
    """A small step of a kernel that takes arrays: a real call would count references to each of them."""
    return numba.njit(nogil=True, error_model="numpy", inline="always")(function)


def _provide_cache_folder() -> None:
    """Give a user with no writable home a cache among the temporary files.

    Numba needs one where the installation is read-only, and ArviZ cannot be imported without one.
    """
    with suppress(OSError, RuntimeError):
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        usual.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=usual).close()
        return
    with suppress(OSError):
        os.environ["XDG_CACHE_HOME"] = _private_temporary_folder()


def _private_temporary_folder() -> str:
    """Numba runs what it finds in its cache, so a folder that anyone else could have written to will not do."""
    folder = Path(tempfile.gettempdir()) / f"fishcount-cache-{os.getuid()}"
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    is_private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return str(folder) if is_private else tempfile.mkdtemp(prefix="fishcount-cache-")


if sys.platform != "win32":
    _provide_cache_folder()
