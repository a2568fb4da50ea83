"""A small client for a fishcount service.

with Client("http://127.0.0.1:8000", key) as client:
    result = client.analyse(analysis, {"catch": "catch.csv"})
result.tables["abundance"]
"""

import csv
import io
import json
import logging
import os
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

import httpx

if TYPE_CHECKING:
    from estimation import Result

__all__ = ["Client", "JobFailed", "ServiceError"]

DEFAULT_URL = "http://127.0.0.1:8000"
_PASSING = (429, 502, 503, 504)

Document = dict[str, Any]

log = logging.getLogger("service.client")  # the name by which released programs set its level


class ServiceError(Exception):
    """The service refused a request, or could not be reached. `problem` is its RFC 9457 document, if it sent one."""

    def __init__(self, message: str, status: int | None = None, problem: Document | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.problem = problem or {}


class JobFailed(Exception):
    """A job ended without a result."""

    def __init__(self, job: Document) -> None:
        cause = f"failed: {job['error']['message']}" if job["error"] else "was cancelled."
        super().__init__(f"The job {job['id']} {cause}")
        self.job = job


class Client:
    """`url` and `key` default to FISHCOUNT_URL and FISHCOUNT_KEY.

    While the service is away or busy, a request is repeated for up to `patience` seconds. That is safe for every
    method here: a job is sent with an idempotency key, and the other requests have the same effect twice as once.
    """

    def __init__(self, url: str | None = None, key: str | None = None, *, patience: float = 60) -> None:
        key = (key or os.environ.get("FISHCOUNT_KEY", "")).strip()
        if not (key.isascii() and key.isprintable() and key):
            raise ServiceError("There is no API key. Set FISHCOUNT_KEY to one from `fishcount keys create`.")
        self.url = url or os.environ.get("FISHCOUNT_URL") or DEFAULT_URL
        if not self.url.startswith(("http://", "https://")):
            raise ServiceError(f"The service's address must start with http:// or https://, as {DEFAULT_URL} does.")
        self._patience = patience
        self._http = httpx.Client(
            base_url=self.url, headers={"Authorization": f"Bearer {key}"}, timeout=httpx.Timeout(300, connect=10)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def analyse(self, analysis: Mapping[str, Any], tables: Mapping[str, Any]) -> "Result":
        """What `fishcount.analyse` would return, computed by the service."""
        return self.result(self.wait(self.submit(analysis, tables)["id"])["id"])

    def submit(
        self,
        analysis: Mapping[str, Any],
        tables: Mapping[str, Any] | None = None,
        *,
        dataset: str | None = None,
        revision: int | None = None,
        label: str | None = None,
        idempotency_key: str | None = None,
    ) -> Document:
        """The new job. A table is a path, a DataFrame, a list of rows, or a list of several of these."""
        parts = [_json_part("analysis", analysis), *_table_parts(tables or {})]
        parts += [("dataset", (None, dataset.encode()))] if dataset else []
        parts += [_json_part("revision", revision)] if revision is not None else []
        parts += [("label", (None, label.encode()))] if label else []
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return self._send("POST", "jobs", files=parts, headers=headers).json()

    def job(self, job_id: str) -> Document:
        return self._send("GET", "jobs", job_id).json()

    def wait(
        self, job_id: str, *, timeout: float | None = None, on_progress: Callable[[Document], None] | None = None
    ) -> Document:
        """The job once it is successful. Raises `JobFailed`, or `TimeoutError`, which leaves the job running."""
        began = time.monotonic()
        while (job := self.job(job_id))["status"] in ("accepted", "running"):
            if on_progress:
                on_progress(job)
            waited = time.monotonic() - began
            if timeout is not None and waited > timeout:
                raise TimeoutError(f"The job {job_id} is still {job['status']} after {timeout:g} seconds.")
            time.sleep(min(0.01 + waited / 10, 1.0))
        if job["status"] != "successful":
            raise JobFailed(job)
        return job

    def cancel(self, job_id: str) -> Document:
        return self._send("POST", "jobs", job_id, "cancel").json()

    def result(self, job_id: str) -> "Result":
        """`.tables` holds DataFrames."""
        from estimation import Result

        return Result.from_dict(self.result_document(job_id))

    def result_document(self, job_id: str) -> Document:
        return self._send("GET", "jobs", job_id, "result").json()

    def methods(self) -> list[Document]:
        return self._send("GET", "methods").json()["methods"]

    def put_dataset(
        self,
        name: str,
        tables: Mapping[str, Any],
        keys: Mapping[str, Sequence[str]] | None = None,
        *,
        revision: int | None = None,
        exact: bool = False,
    ) -> Document:
        """With `revision`, the change is made only if the dataset is at that revision.

        `exact` is for tables from a database, whose cells need none of a spreadsheet's clean-up.
        """
        parts = [_json_part("keys", keys or {}), *_table_parts(tables, as_csv=exact)]
        parts += [_json_part("exact", True)] if exact else []
        return self._send("PUT", "datasets", name, files=parts, headers=_if_match(revision)).json()

    def patch_dataset(self, name: str, changes: Mapping[str, Any], *, revision: int | None = None) -> Document:
        """`changes` is `{table: {"upsert": rows, "delete": keys}}`."""
        return self._send("PATCH", "datasets", name, json={"tables": changes}, headers=_if_match(revision)).json()

    def put_standing(self, dataset: str, name: str, analysis: Mapping[str, Any]) -> Document:
        return self._send("PUT", "datasets", dataset, "analyses", name, json={"analysis": analysis}).json()

    def standing(self, dataset: str, name: str) -> Document:
        return self._send("GET", "datasets", dataset, "analyses", name).json()

    def standing_result(
        self, dataset: str, name: str, *, revision: int | None = None, result_id: str | None = None
    ) -> Document:
        """The newest result document, or an earlier one, with its `revision` and whether it is `stale`."""
        query = _given(revision=revision, result_id=result_id)
        return self._send("GET", "datasets", dataset, "analyses", name, "result", params=query).json()

    def history(self, dataset: str, name: str) -> list[Document]:
        """What each kept result was made from, newest first."""
        results: list[Document] = []
        while True:
            query = _given(limit=500, before=results[-1]["result_id"] if results else None)
            page = self._send("GET", "datasets", dataset, "analyses", name, "history", params=query).json()
            results += page["results"]
            if not page["links"]["next"]:
                return results

    def pin(self, dataset: str, name: str, result: int | str) -> Document:
        """Keep a result and its data for good. Here and below, a result is given by its id or its revision."""
        return self._send("PUT", "datasets", dataset, "analyses", name, "history", str(result), "pin").json()

    def unpin(self, dataset: str, name: str, result: int | str) -> None:
        self._send("DELETE", "datasets", dataset, "analyses", name, "history", str(result), "pin")

    def compare(self, dataset: str, name: str, before: int | str, after: int | str | None = None) -> Document:
        """Which estimates moved, and whether the data, the analysis or the software changed."""
        query = _given(before=before, after=after)
        return self._send("GET", "datasets", dataset, "analyses", name, "comparison", params=query).json()

    def _send(self, method: str, *path: str, **options: Any) -> httpx.Response:
        address = "/v1/" + "/".join(quote(part, safe="") for part in path)
        deadline = None
        pause = 0.1
        while True:
            try:
                answer = self._http.request(method, address, **options)
            except httpx.TransportError as cause:
                error = ServiceError(f"The service at {self.url} cannot be reached ({cause}).")
                delay = pause
            else:
                if answer.is_success:
                    return answer
                error = _refusal(answer)
                asked = answer.headers.get("Retry-After", "")
                if answer.status_code not in _PASSING:
                    raise error
                delay = float(asked) if asked.isdecimal() else pause
            first_failure = deadline is None
            deadline = deadline or time.monotonic() + self._patience
            if time.monotonic() + delay > deadline:
                raise error
            if first_failure:
                log.warning("%s Trying again for up to %g seconds.", error, self._patience)
            time.sleep(delay)
            pause = min(pause * 2, 2.0)


def _refusal(answer: httpx.Response) -> ServiceError:
    if answer.headers.get("Content-Type", "").startswith("application/problem+json"):
        problem = answer.json()
        return ServiceError(problem.get("detail", answer.reason_phrase), answer.status_code, problem)
    return ServiceError(f"The service answered {answer.status_code} {answer.reason_phrase}.", answer.status_code)


def _given(**parameters: Any) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if value is not None}


def _if_match(revision: int | None) -> dict[str, str]:
    return {} if revision is None else {"If-Match": f'"{revision}"'}


def _json_part(name: str, document: Any) -> tuple[str, tuple[str | None, bytes]]:
    return name, (None, json.dumps(document).encode())


def _table_parts(tables: Mapping[str, Any], as_csv: bool = False) -> list[tuple[str, tuple[str | None, bytes]]]:
    def several(source: Any) -> bool:
        return isinstance(source, list | tuple) and bool(source) and not isinstance(source[0], Mapping)

    return [
        (name, _file(name, one, as_csv))
        for name, source in tables.items()
        for one in (source if several(source) else [source])
    ]


def _file(name: str, source: Any, as_csv: bool) -> tuple[str, bytes]:
    """A file goes as it is. Rows go as JSON or CSV, with each value as the text that `estimation` would make of it."""
    if isinstance(source, str | os.PathLike):
        return Path(source).name, Path(source).read_bytes()

    from estimation.tables import Upload
    from estimation.tables.cells import cell_text

    if isinstance(source, Upload):
        return source.filename, source.content
    rows = source if isinstance(source, list | tuple) else _frame_rows(source)
    texts = [{cell_text(column): cell_text(value) for column, value in row.items()} for row in rows]
    if not as_csv:
        return f"{name}.json", json.dumps(texts).encode()
    file = io.StringIO()
    writer = csv.DictWriter(file, list(dict.fromkeys(column for row in texts for column in row)))
    writer.writeheader()
    writer.writerows(texts)
    return f"{name}.csv", file.getvalue().encode()


def _frame_rows(frame: Any) -> list[Document]:
    from estimation.tables.typed import with_index_columns

    if not frame.columns.is_unique:
        raise ValueError(f"A DataFrame has the column {frame.columns[frame.columns.duplicated()][0]!r} twice.")
    frame = with_index_columns(frame)
    return [
        dict(zip(frame.columns, row, strict=True)) for row in zip(*(frame[name].array for name in frame), strict=True)
    ]
