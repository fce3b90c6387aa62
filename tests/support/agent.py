"""The scoring half of a relay's agent, in this process and with its clock in the test's hands."""

from pathlib import Path

from faultcause.models.theft import History
from faultcause.serving.relay import scoring, sets
from faultcause.serving.relay.copies import SetAside
from faultcause.serving.relay.database import RelayDatabase
from faultcause.serving.relay.events import EventStore, Outbox
from faultcause.serving.relay.ingestion import Ingestion
from faultcause.serving.relay.lines import read_setup
from faultcause.serving.relay.settings import SETTINGS, AgentOptions
from support.receivers import routes_from
from support.relay import LINE

CHANNELS = """
[hub]
url = "http://127.0.0.1:9"
[webhook]
url = "http://127.0.0.1:9"
alarms_only = true
"""


class Agent:
    """Its channels only queue."""

    def __init__(self, folder, lines=LINE):
        self.watch = folder / "records"
        self.watch.mkdir(parents=True)
        self.settings = AgentOptions("north", folder / "state", Path(), self.watch, lines)
        self.routes = routes_from(folder, CHANNELS)
        self.now_s, self.database = 0, None
        self.restart()

    def restart(self):
        if self.database:
            self.database.close()
        self.database = database = RelayDatabase(self.settings.state)
        setup = read_setup(self.settings)
        work = scoring.RecordScorer(
            setup, database, sets.InstalledSets(database), self.routes, lambda: None
        )
        self.ingestion = Ingestion(self.settings, database, work, lambda: self.now_s)

    def after(self, seconds=SETTINGS.settle_s):
        """The names of all scored records, once the files have been still for so long."""
        self.ingestion.poll()
        self.now_s += seconds
        self.ingestion.poll()
        list(self.ingestion.take_ready())
        return [event.record for event in self.events]

    @property
    def events(self):
        return EventStore(self.database).after(0, 100)

    @property
    def faults(self):
        """Those that the theft rules count in the last event's incident."""
        (row,) = self.database.run("SELECT history FROM records ORDER BY number DESC LIMIT 1")
        return History.from_json(row["history"]).faults

    @property
    def set_aside(self):
        return SetAside(self.settings.state).reasons()

    def to_forward(self):
        return Outbox(self.database).due(self.routes[0])[0].files
