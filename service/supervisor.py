"""The whole service on one machine: the store, the API and a worker, each started again if it dies."""

import socket
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import IO, Self

import httpx

from service.embedded_store import EmbeddedStore
from worker.processes import ONE_BLAS_THREAD, ChildProcess, python_module
from worker.settings import Settings, SetupError
from worker.store import Store


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise SetupError(
            f"Cannot listen on {host} port {port}: {error.strerror}. Choose another with --port."
        ) from None


def local_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Supervisor:
    """It holds the listening socket itself, so that requests wait, and are not refused, while the API restarts."""

    def __init__(
        self,
        environment: Mapping[str, str],
        address: tuple[str, int],
        processes: Mapping[str, int],
        output: IO[bytes] | None = None,
    ) -> None:
        """`processes` has a count for `api`, `fast` and `slow`."""
        settings = Settings.from_environment(environment)
        self.store = Store(settings)
        self._children: list[ChildProcess] = []
        with ExitStack() as undo:
            if not settings.redis_url:
                embedded = EmbeddedStore(settings, environment, "serve")
                undo.callback(embedded.close)
                self._children.append(embedded.child)
                environment = embedded.environment
            self.store.health.has_room()  # a wrong address or password is told now, and not in a log
            listener = undo.enter_context(listen(*address))
            self.url = local_url(listener)
            environment = {**environment, **ONE_BLAS_THREAD}
            api = python_module("service.api.server", listener.fileno(), processes["api"])
            counts = [f"--{queue}-processes={processes[queue]}" for queue in ("fast", "slow")]
            children = [
                ChildProcess("api", api, environment, output, [listener.fileno()]),
                ChildProcess("worker", python_module("service", "worker", *counts), environment, output),
            ]
            self._children += children
            # Undone in reverse: both are asked at once, and the store goes only when they have finished with it.
            for child in children:
                undo.callback(child.end, settings.lease_seconds + 5)
            for child in children:
                undo.callback(child.ask_to_stop)
            self._undo = undo.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def answers(self, path: str) -> bool:
        """Asked during the start, when a child that dies would only die again."""
        if dead := [child.name for child in self._children if not child.alive]:
            raise SetupError(f"The {dead[0]} ended while it was starting. Its log says why.")
        with suppress(httpx.TransportError):
            return httpx.get(self.url + path, timeout=1, trust_env=False, verify=False).is_success
        return False

    def tend(self) -> None:
        for child in self._children:
            child.revive()
        time.sleep(0.1)
