"""What differs on Windows, where the library and the commands work but the service does not."""

import shlex
import subprocess
import sys

import click

_INSTEAD = (
    "Use `fishcount run`, which needs no service (`fishcount example` writes something to try it on), or `fishcount "
    "submit` with a service on another machine. To host the service here, run it in WSL or in a container."
)


def on_windows() -> bool:
    return sys.platform == "win32"


def require_unix(what: str, instead: str = _INSTEAD) -> None:
    if on_windows():
        raise click.ClickException(f"{what} needs Linux or macOS. {instead}")


def as_typed(words: list[str]) -> str:
    """A command, quoted for this system's shell."""
    return subprocess.list2cmdline(words) if on_windows() else shlex.join(words)
