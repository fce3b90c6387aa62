"""Starts real hubs on loopback, and makes incidents to send them."""

import os
import re
import subprocess
from pathlib import Path

from faultcause.pipeline.core.record import AnalogChannel, Record
from faultcause.pipeline.formats import write_comtrade
from faultcause.pipeline.formats.line_file import format_line
from support.circuit import Case, two_ended
from support.command import FAULTCAUSE
from support.relay import DAY_NS, wait_for

PASSWORD = "twelve letters and more"
MARCH_2026_NS = 1_772_323_200 * 10**9


def incident_records(km, fault_type="AG", ohm=12.0, day=0, line=None, **case):
    """A record from each end of an exactly solved fault, `day` days after 1 March 2026."""
    measurements = Case(line or two_ended(), fault_type, km, ohm, **case).fault().measurements
    records = []
    for terminal, measured in measurements.items():
        waves = measured.waveforms
        channels = [
            AnalogChannel(letter + phase, unit, values, phase)
            for letter, unit, rows in (("I", "A", waves.currents_a), ("V", "V", waves.voltages_v))
            for phase, values in zip("ABC", rows, strict=True)
        ]
        known = {"station": terminal, "start_ns": MARCH_2026_NS + day * DAY_NS, "frequency_hz": 50}
        records.append(Record(f"{terminal.lower()}.cfg", waves.time_s, tuple(channels), **known))
    return records


def write_incident(folder, km, line=None, **options):
    """Those records and their line file in a new folder. Returns every file's path."""
    folder.mkdir(parents=True)
    for record in incident_records(km, line=line, **options):
        write_comtrade(record, folder / record.source)
    (folder / "line.toml").write_text(format_line(line or two_ended()), encoding="utf-8")
    return sorted(folder.iterdir())


def as_upload(paths):
    return [("files", (path.name, path.read_bytes())) for path in paths]


class HubProcess:
    """`with HubProcess(data) as hub:` runs `faultcause hub`, on any free port unless told."""

    def __init__(self, data, *options, port=0, env=None):
        self.data = Path(data)
        self.words = [FAULTCAUSE, *map(str, ("hub", "--data", data, "--port", port, *options))]
        self.env = {**os.environ, **(env or {})}
        self._log = self.data.with_suffix(".log")

    def __enter__(self):
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(self.words, env=self.env, stdout=log, stderr=log)
        try:
            self.url = self._said(r"The hub is at (\S+)\n")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(timeout=120)

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8")

    @property
    def setup_link(self):
        return self._said(r"first administrator at (\S+)\n")

    def _said(self, pattern):
        def found():
            assert self.process.poll() is None, self.log
            return re.search(pattern, self.log)

        return wait_for(found)[1]
