"""The team's jobs, datasets and standing analyses, and each result's page."""

import json
from typing import Any

from flask import Blueprint, Response

from service.api import bodies
from service.api.access import store, tenant
from service.api.requests import HistoryQuerySchema, PageQuerySchema
from service.api.standing_results import choose_result, find_result
from service.api.submissions import packed_result
from service.web.rendering import PRIVATE, go_to, page
from service.web.sharing import links_to
from service.web.signing_in import require_session, require_writing
from worker.store.connection import unpack
from worker.store.jobs import UNFINISHED

blueprint = Blueprint("web_browsing", __name__)
blueprint.before_request(require_session)


def _document_file(analysis: Any) -> Response:
    text = json.dumps(analysis, indent=2, ensure_ascii=False) + "\n"
    headers = {"Content-Disposition": "attachment; filename=analysis.json", **PRIVATE}
    return Response(text, mimetype="application/json", headers=headers)


@blueprint.get("/jobs")
def jobs() -> Response:
    found, before = store().jobs.page(tenant(), **bodies.query(PageQuerySchema(), ignore_others=True))
    return page("jobs", jobs=found, before=before, links=links_to(None))


@blueprint.get("/jobs/<job_id>")
def job(job_id: str) -> Response:
    found = store().jobs.get(tenant(), job_id)
    return page("job", job=found, unfinished=found.status in UNFINISHED, links=links_to(f"/jobs/{job_id}"))


@blueprint.get("/jobs/<job_id>/analysis.json")
def job_analysis(job_id: str) -> Response:
    return _document_file(unpack(packed_result(job_id))["provenance"]["analysis"])


@blueprint.post("/jobs/<job_id>/cancel")
def cancel_job(job_id: str) -> Response:
    require_writing()
    store().jobs.cancel(tenant(), job_id)
    return go_to(f"/jobs/{job_id}")


@blueprint.get("/datasets")
def datasets() -> Response:
    found = store().datasets.all(tenant())
    standing = {
        each.name: [store().standing.get(tenant(), each.name, name) for name in each.analyses] for each in found
    }
    return page("datasets", datasets=found, standing=standing)


@blueprint.get("/datasets/<dataset>/analyses/<name>")
def standing_analysis(dataset: str, name: str) -> Response:
    state = store().standing.get(tenant(), dataset, name)
    asked = bodies.query(HistoryQuerySchema(), ignore_others=True)
    results = store().history.page(tenant(), dataset, name, asked["limit"] + 1, asked.get("before"))
    shown = results[: asked["limit"]]
    return page("standing", state=state, results=shown, before=len(results) > len(shown) and shown[-1].result_id)


@blueprint.get("/datasets/<dataset>/analyses/<name>/results/<result_id>")
def kept_result(dataset: str, name: str, result_id: str) -> Response:
    kept = find_result(dataset, name, result_id)
    path = f"/datasets/{dataset}/analyses/{name}/results/{result_id}"
    return page(
        "kept_result", kept=kept, chosen=choose_result(dataset, name, result_id), path=path, links=links_to(path)
    )


@blueprint.get("/datasets/<dataset>/analyses/<name>/results/<result_id>/analysis.json")
def kept_analysis(dataset: str, name: str, result_id: str) -> Response:
    chosen = choose_result(dataset, name, result_id)
    return _document_file(store().history.analysis(chosen.result_id) or chosen.document()["provenance"]["analysis"])
