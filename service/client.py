"""The client, under the name that it was first released with."""

from fishcount.client import DEFAULT_URL, Client, JobFailed, ServiceError

__all__ = ["DEFAULT_URL", "Client", "JobFailed", "ServiceError"]
