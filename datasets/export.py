"""A simulated event as the files that an engineer would have, with its truth beside them."""

import json
from dataclasses import fields
from pathlib import Path

from faultcause.datasets.truth import SimulatedEvent
from faultcause.pipeline.formats import format_line, write_comtrade

VERSION = 1


def write_case(event: SimulatedEvent, folder: Path) -> None:
    """Write COMTRADE records, `truth.json`, `true-line.toml` and, if there is one, `line.toml`."""
    folder.mkdir(parents=True, exist_ok=True)
    for _, record in event.records:
        write_comtrade(record, folder / record.source)
    for name, line in (("line.toml", event.line), ("true-line.toml", event.truth.line)):
        if line is not None:
            (folder / name).write_text(format_line(line), encoding="utf-8")
    truth = {field.name: getattr(event.truth, field.name) for field in fields(event.truth)}
    del truth["line"]
    records = [f"{terminal}={record.source}" for terminal, record in event.records]
    text = json.dumps({"version": VERSION, "records": records} | truth, indent=2)
    (folder / "truth.json").write_text(text + "\n", encoding="utf-8")
