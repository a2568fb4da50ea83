"""The records in Redis, which are the truth about every job. docs/jobs.md describes them."""

from worker.settings import Settings
from worker.store.api_keys import ApiKeys
from worker.store.connection import Connection, Refused, StoreUnavailable
from worker.store.datasets import Datasets
from worker.store.fits import Fits
from worker.store.grants import Invitation, Sessions, ShareLinks
from worker.store.health import Health
from worker.store.history import History
from worker.store.jobs import Jobs
from worker.store.standing import StandingAnalyses
from worker.store.webhooks import Webhooks

__all__ = ["Refused", "Store", "StoreUnavailable"]


class Store:
    """Connects on first use, and again after the server has been away."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.connection = Connection(settings)
        self.keys = ApiKeys(self.connection)
        self.sessions = Sessions(self.connection)
        self.links = ShareLinks(self.connection)
        self.invitation = Invitation(self.connection)
        self.jobs = Jobs(self.connection)
        self.datasets = Datasets(self.connection)
        self.standing = StandingAnalyses(self.connection)
        self.history = History(self.connection)
        self.fits = Fits(self.connection)
        self.webhooks = Webhooks(self.connection)
        self.health = Health(self.connection)
