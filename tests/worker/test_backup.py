import stat
from itertools import product

import pytest

from tests.harness import QUICK, survey
from worker.settings import SetupError
from worker.store.backup import back_up, restore

STANDING = "/v1/datasets/streams/analyses/trout"
pytestmark = pytest.mark.settings(webhook_hosts=("127.0.0.1:9",))


def empty(store):
    with store.connection.redis() as client:
        client.flushall()


def test_a_backup_carries_everything(api, store, attempts, drain, tmp_path):
    def submit(**headers):
        return api.post("/v1/jobs", json={"analysis": QUICK, "tables": {"catch": survey()}}, headers=headers).json["id"]

    def stored_bytes():
        with store.connection.redis() as client:
            return int(client.hget("fishcount:tenant:team", "bytes"))

    api.post("/v1/webhooks", json={"url": "http://127.0.0.1:9/"})
    api.put("/v1/datasets/gone", json={"tables": {"catch": survey()}})
    api.delete("/v1/datasets/gone")
    api.put("/v1/datasets/streams", json={"tables": {"catch": survey()}})
    api.put(STANDING, json={"analysis": QUICK})
    finished = submit(**{"Idempotency-Key": "first"})
    drain()
    api.put("/v1/fits/kept", json={"job": finished})
    running, waiting = submit(), submit()
    attempts.claim("fast", 1)
    api.put("/v1/datasets/streams", json={"tables": {"catch": survey(seed=1)}})
    paths = [f"/v1/jobs/{finished}", f"/v1/jobs/{finished}/result", f"{STANDING}/result", "/v1/fits/kept"]
    paths += ["/v1/datasets", "/v1/datasets/streams/tables/catch", "/v1/fits", "/v1/webhooks"]
    before, bytes_before = [api.get(path).json for path in paths], stored_bytes()

    counts = back_up(store.connection, tmp_path / "backup.zip")
    empty(store)
    assert restore(store.connection, tmp_path / "backup.zip") == counts

    assert counts == {"key": 1, "job": 3, "dataset": 1, "standing": 1, "result": 1, "data": 1, "fit": 1, "webhook": 1}
    assert stat.S_IMODE((tmp_path / "backup.zip").stat().st_mode) == 0o600
    assert [api.get(path).json for path in paths] == before
    assert 0.5 * bytes_before < stored_bytes() <= bytes_before  # less the groups' outcomes, which only save work
    assert store.webhooks.take(1)
    assert submit(**{"Idempotency-Key": "first"}) == finished
    newest = submit()
    drain()
    listed = [(job["id"], job["status"]) for job in api.get("/v1/jobs").json["jobs"]]
    assert listed == [(job, "successful") for job in (newest, waiting, running, finished)]
    assert api.get(f"{STANDING}/result").json["revision"] == 2
    assert api.put("/v1/datasets/gone", json={"tables": {"catch": survey()}}).json["revision"] == 2


def test_a_restore_overwrites_nothing(api, store, tmp_path):
    back_up(store.connection, tmp_path / "backup.zip")
    with pytest.raises(SetupError, match="already holds"):
        restore(store.connection, tmp_path / "backup.zip")


def test_a_damaged_backup_is_refused_before_anything_is_written(api, store, tmp_path):
    api.put("/v1/datasets/streams", json={"tables": {"catch": survey()}})
    path = tmp_path / "backup.zip"
    back_up(store.connection, path)
    empty(store)
    content = bytearray(path.read_bytes())
    content[100] ^= 1
    path.write_bytes(content)
    with pytest.raises(SetupError, match="damaged"):
        restore(store.connection, path)
    with store.connection.redis() as client:
        assert client.dbsize() == 0


def test_a_restore_that_is_cut_short_anywhere_can_be_run_again(api, store, drain, tmp_path, monkeypatch):
    def contents():
        with store.connection.redis() as client:
            records = sorted(name for name in client.keys("fishcount:*") if b"kombu" not in name)
            return [name for name in records if b"messages" not in name], client.hgetall("fishcount:tenant:team")

    api.post("/v1/webhooks", json={"url": "http://127.0.0.1:9/"})
    for seed in (0, 1):
        api.put("/v1/datasets/streams", json={"tables": {"catch": survey(seed=seed)}})
        api.put(STANDING, json={"analysis": QUICK})
        drain()
    api.post("/v1/jobs", json={"analysis": QUICK, "tables": {"catch": survey()}})
    path = tmp_path / "backup.zip"
    back_up(store.connection, path)
    api.delete("/v1/datasets/streams")
    back_up(store.connection, tmp_path / "other.zip")
    empty(store)
    restore(store.connection, path)
    whole = contents()
    step = store.connection.step

    for steps, step_is_made in product(range(12), (False, True)):
        allowed = iter(range(steps))

        def cut_short(*given, allowed=allowed, step_is_made=step_is_made, **options):
            last = next(allowed, None) is None
            if step_is_made or not last:
                step(*given, **options)
            if last:
                raise KeyboardInterrupt

        empty(store)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(store.connection, "step", cut_short)
            restore(store.connection, path)
        assert "restore has not finished" in api.get("/readyz").json["detail"]
        with pytest.raises(SetupError, match="another backup"):
            restore(store.connection, tmp_path / "other.zip")
        restore(store.connection, path)
        assert contents() == whole
