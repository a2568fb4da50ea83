"""Addresses that are told of outcomes."""

from typing import Any

from flask_smorest import Blueprint

from service.api import bodies
from service.api.access import store, tenant
from service.api.openapi_shorthand import header, json_request, problems
from service.api.requests import WebhookRequestSchema
from service.api.responses import NewWebhookSchema, WebhookListSchema, WebhookSchema
from worker.store.webhooks import Webhook
from worker.webhook_sender import why_not_allowed

blueprint = Blueprint(
    "Webhooks",
    __name__,
    url_prefix="/v1/webhooks",
    description="Be told when a job or a standing analysis's run ends. Events are signed as Standard Webhooks.",
)

_EXAMPLE = {"url": "https://hooks.example.org/fishcount", "events": ["job.successful", "job.failed"]}


@blueprint.post("")
@blueprint.doc(requestBody=json_request(WebhookRequestSchema, _EXAMPLE), responses=problems(409))
@blueprint.response(201, NewWebhookSchema, headers={"Location": header("The webhook's path.")})
def add_webhook() -> tuple[dict[str, Any], dict[str, str]]:
    """Add a webhook"""
    fields = bodies.json_body(WebhookRequestSchema(), bodies.SMALL_BODY)
    if reason := why_not_allowed(fields["url"], store().settings.webhook_hosts):
        raise bodies.request_fault("url", reason)
    webhook, secret = store().webhooks.add(tenant(), fields["url"], fields["events"])
    return {**vars(webhook), "secret": secret}, {"Location": f"/v1/webhooks/{webhook.id}"}


@blueprint.get("")
@blueprint.response(200, WebhookListSchema)
def list_webhooks() -> dict[str, Any]:
    """List webhooks"""
    return {"webhooks": store().webhooks.all(tenant())}


@blueprint.get("/<webhook_id>")
@blueprint.response(200, WebhookSchema)
def get_webhook(webhook_id: str) -> Webhook:
    """Describe a webhook and its deliveries"""
    return store().webhooks.get(tenant(), webhook_id)


@blueprint.delete("/<webhook_id>")
@blueprint.response(204)
def delete_webhook(webhook_id: str) -> None:
    """Delete a webhook, with the events that it has not been sent"""
    store().webhooks.delete(tenant(), webhook_id)
