"""The forms that a Redis URL takes, and a store at the end of a slow link."""

import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import replace

import pytest

from tests.harness import free_port, until
from worker.messages import WakeUpSender, broker_list
from worker.redis_url import celery_settings, redis_client
from worker.settings import SetupError
from worker.store import Store, StoreUnavailable


def test_a_socket_takes_options_too(store):
    url = f"{store.settings.store_url}?db=3&socket_timeout=9&client_name=fish&socket_keepalive=1&decode_responses=1"
    assert WakeUpSender(url).wake("fast")
    assert redis_client(url).type(broker_list("fast")) == b"list"


@pytest.mark.parametrize("option", ["socket_timout=3", "socket_timeout=soon"])
def test_a_wrong_option_is_named(option):
    with pytest.raises(SetupError, match=option.partition("=")[0]):
        redis_client(f"redis://127.0.0.1:9?{option}")


def test_celery_is_given_an_awkward_password_and_address_whole():
    settings = celery_settings("redis://me:p%40ss%2Fword@[::1]:6380?db=4")
    assert settings["broker_read_url"] == "redis://me:p%40ss%2Fword@[::1]:6380/4"


@pytest.mark.skipif(not (shutil.which("redis-server") and shutil.which("openssl")), reason="needs Redis and OpenSSL")
def test_tls_is_used_and_the_certificate_is_checked(tmp_path):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=x"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    port = free_port()
    options = (
        f"--bind 127.0.0.1 --port 0 --tls-port {port} --tls-cert-file cert --tls-key-file key --tls-auth-clients no"
    )
    url = f"rediss://127.0.0.1:{port}/0?health_check_interval=5"
    trusting = f"{url}&ssl_ca_certs={tmp_path / 'cert'}"
    with subprocess.Popen(["redis-server", *options.split()], cwd=tmp_path, stdout=subprocess.DEVNULL) as server:
        try:
            until(lambda: WakeUpSender(trusting).wake("fast"))
            assert not WakeUpSender(f"{url}&db=1").wake("fast")  # in the same database, Kombu would reuse a connection
            assert redis_client(trusting).llen(broker_list("fast")) == 1
        finally:
            server.kill()


def relay(source, destination, pause):
    with suppress(OSError):
        while chunk := source.recv(2**16):
            destination.sendall(chunk)
            time.sleep(pause)


def test_the_timeout_bounds_a_stall_and_not_a_large_upload(store, tmp_path):
    """12 MB take at least 3.6 s through the relay, and the timeout is 1.5 s."""
    with (
        socket.create_server(str(tmp_path / "s"), family=socket.AF_UNIX) as listener,
        socket.socket(socket.AF_UNIX) as server,
    ):

        def connect():
            client, _ = listener.accept()
            server.connect(str(store.settings.socket_path))
            threading.Thread(target=relay, args=(server, client, 0), daemon=True).start()
            relay(client, server, 0.02)

        threading.Thread(target=connect, daemon=True).start()
        far = Store(replace(store.settings, redis_url=f"unix://{tmp_path / 's'}?socket_timeout=1.5"))
        far.datasets.put("team", "large", bytes(12 * 2**20), "digest", {})
        assert len(store.datasets.content("team", "large")[1]) == 12 * 2**20
        server.shutdown(socket.SHUT_WR)
        with pytest.raises(StoreUnavailable):
            far.datasets.put("team", "large", bytes(12 * 2**20), "another", {})
