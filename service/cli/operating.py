"""The commands of someone who runs the service."""

import os
import shlex
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from service.cli.platform import require_unix
from worker.settings import MEGABYTE, Settings

if TYPE_CHECKING:
    from worker.store import Store

_PROCESSES = max(2, min(os.cpu_count() or 2, 8))
_NOUNS = {
    "key": "keys",
    "job": "jobs",
    "dataset": "datasets",
    "standing": "standing analyses",
    "result": "their results",
    "data": "earlier revisions",
    "fit": "fits",
    "webhook": "webhooks",
}

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _count(name: str, least: int, default: int, meaning: str) -> Decorator:
    return click.option(
        f"--{name}-processes", type=click.IntRange(least, 256), default=default, show_default=True, help=meaning
    )


def _api_options(command: Callable[..., Any]) -> Callable[..., Any]:
    host = click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
    port = click.option(
        "--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 takes any free port."
    )
    return host(port(_count("api", 1, 2, "Processes that answer requests.")(command)))


def _worker_options(least: int) -> Decorator:
    fast = _count("fast", least, _PROCESSES, "Quick jobs run at once.")
    slow = _count("slow", least, _PROCESSES, "Long jobs run at once.")
    return lambda command: fast(slow(command))


def _store() -> AbstractContextManager["Store"]:
    settings = Settings.from_environment()
    if settings.redis_url:
        from worker.store import Store

        return nullcontext(Store(settings))
    require_unix("The embedded store", "Set FISHCOUNT_REDIS_URL, or run this command where the service runs.")

    from service.embedded_store import open_store

    return open_store(settings)


@click.command()
@_api_options
@_worker_options(least=1)
def serve(host: str, port: int, api_processes: int, fast_processes: int, slow_processes: int) -> None:
    """Run the API, the workers and the store, until Ctrl-C.

    Data is kept in FISHCOUNT_DATA_DIR, or in the Redis at FISHCOUNT_REDIS_URL if that is set.
    """
    require_unix("fishcount serve")

    from service.supervisor import Supervisor
    from worker import logs
    from worker.processes import StopSignal

    logs.configure()
    stop = StopSignal()
    processes = {"api": api_processes, "fast": fast_processes, "slow": slow_processes}
    with Supervisor(os.environ, (host, port), processes) as supervisor:
        invitation = None if supervisor.store.keys.all() else supervisor.store.invitation.create()
        while not stop.received and not supervisor.answers("/healthz"):
            supervisor.tend()
        if not stop.received:
            _greet(supervisor.url, supervisor.store.settings, invitation)
        while not stop.received:
            supervisor.tend()


def _greet(url: str, settings: Settings, invitation: str | None) -> None:
    click.echo(f"fishcount is listening at {url} (open it in a browser; the API is described at {url}/docs)")
    if not settings.redis_url:
        click.echo(f"Its data is in {settings.data_dir}")
    if invitation:
        folder = (
            f"FISHCOUNT_DATA_DIR={shlex.quote(str(settings.data_dir))} " if "FISHCOUNT_DATA_DIR" in os.environ else ""
        )
        program = shlex.quote(sys.argv[0]) if Path(sys.argv[0]).name == "fishcount" else "fishcount"
        setting = "with the same FISHCOUNT_REDIS_URL" if settings.redis_url else "in another terminal"
        click.echo("There is no key yet. To make the first, open this in a browser within an hour:")
        click.echo(f"\n    {url}/welcome?code={invitation}\n")
        click.echo(f"Or make one {setting}:\n\n    {folder}{program} keys create my-team\n")


@click.command()
@_api_options
def api(host: str, port: int, api_processes: int) -> None:
    """Run the API alone. Any number can share one store."""
    require_unix("fishcount api")

    from service.supervisor import listen, local_url

    settings = Settings.from_environment()
    listener = listen(host, port)
    click.echo(f"fishcount is listening at {local_url(listener)}")

    from service.api.server import run_api

    run_api(settings, listener.detach(), api_processes)


@click.command()
@_worker_options(least=0)
def worker(fast_processes: int, slow_processes: int) -> None:
    """Run a worker alone. Any number can share one store."""
    require_unix("fishcount worker")

    from worker.monitor import run_worker

    if not fast_processes and not slow_processes:
        raise click.UsageError("A worker needs at least one process.")
    run_worker(Settings.from_environment(), {"fast": fast_processes, "slow": slow_processes})


@click.group()
def keys() -> None:
    """Create, list and revoke API keys."""


@keys.command("create")
@click.argument("tenant")
@click.option("--read-only", is_flag=True, help="The key can read and validate, and can change nothing.")
def create_key(tenant: str, read_only: bool) -> None:
    """Print a new key for a team. It cannot be shown again."""
    with _store() as store:
        click.echo(store.keys.create(tenant, read_only))


@keys.command("list")
def list_keys() -> None:
    """Print each key's id, tenant, access and date."""
    with _store() as store:
        for key in store.keys.all():
            click.echo("\t".join((key.id, key.tenant, "read-only" if key.read_only else "read-write", key.created)))


@keys.command("revoke")
@click.argument("key")
def revoke_key(key: str) -> None:
    """Stop a key at once, given its id or the key itself. Its tenant's data stays."""
    with _store() as store:
        if not store.keys.revoke(key):
            raise click.ClickException("There is no such key. `fishcount keys list` shows their ids.")


@click.group()
def tenants() -> None:
    """List and delete tenants."""


@tenants.command("list")
def list_tenants() -> None:
    """Print each tenant's name, number of keys and stored megabytes."""
    from worker.store import tenants

    with _store() as store:
        for tenant in tenants.list_tenants(store):
            click.echo(f"{tenant.name}\t{tenant.keys}\t{tenant.stored_bytes / MEGABYTE:.1f}")


@tenants.command("delete")
@click.argument("tenant")
@click.option("--yes", is_flag=True, help="Do not ask first.")
def delete_tenant(tenant: str, yes: bool) -> None:
    """Delete a tenant's keys and all that it has stored, pinned results too. Its unfinished jobs are stopped."""
    from worker.store import tenants

    with _store() as store:
        if tenant not in [each.name for each in tenants.list_tenants(store)]:
            raise click.ClickException("There is no such tenant. `fishcount tenants list` shows their names.")
        if not yes:
            click.confirm(f"Delete {tenant} and all of its data? This cannot be undone.", abort=True)
        click.echo(f"Deleted {tenant} ({_counted(tenants.delete_tenant(store, tenant))})")


def _counted(records: Counter[str]) -> str:
    return ", ".join(f"{noun}: {records[kind]:,}" for kind, noun in _NOUNS.items() if records[kind]) or "nothing"


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup(file: Path) -> None:
    """Copy everything in the store to a file.

    The service may be running. The file holds every tenant's data and the webhooks' secrets.
    """
    from worker.store.backup import back_up

    settings = Settings.from_environment()
    if not settings.redis_url and not (settings.data_dir / "store").is_dir():
        raise click.ClickException(f"There is no store in {settings.data_dir}. Check FISHCOUNT_DATA_DIR.")
    with _store() as store:
        click.echo(f"Wrote {file} ({_counted(back_up(store.connection, file))})")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore(file: Path) -> None:
    """Fill an empty store from a backup. Its unfinished jobs run again.

    If it is cut short, run it again.
    """
    from worker.store import backup

    with _store() as store:
        click.echo(f"Restored {file} ({_counted(backup.restore(store.connection, file))})")


COMMANDS = (serve, api, worker, keys, tenants, backup, restore)
