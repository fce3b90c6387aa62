"""Write a small simulated utility into a folder: its register, towers, outage log and archive.

The files are as untidy as real ones. docs/tutorial-own-model.md trains a model on them.
"""

import argparse
import math
import random
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from faultcause.datasets import SimulationSettings, simulate_event
from faultcause.pipeline.core import Line, Mode, Segment, to_ns
from faultcause.pipeline.formats import write_comtrade

MH_PER_OHM = 1e3 / (math.tau * 60)
KM_PER_DEGREE = 111.195
SPAN_KM = 0.5
# The register's length of each line, and how the log spells it.
LINES = {
    ("Alder Creek", "Birchwood"): (42.0, ("ALDER CREEK-BIRCHWOOD", "Birchwood - Alder Crk 115kV")),
    ("Cañada", "Dunmore"): (28.5, ("Canada-Dunmore line", "Cañada / Dunmoor", "DUNMORE-CANADA")),
    ("Elk Falls", "Fairhaven"): (61.0, ("Elk Falls-Fairhaven No 1", "Elk Fals to Fairhaven")),
}
WORDS = {
    "lightning": ("Lightning", "LIGHTNING STRIKE", "Descarga atmosférica"),
    "vegetation": ("Tree contact", "Tree blown by wind", "ROW growth"),
    "animal": ("Bird", "Squirrel", "Bird droppings"),
}
REGISTER = """\
Transmission lines at 60 Hz;;;;;;;;

Line name;From;To;Voltage;Length;R1;X1;R0;X0
;;;kV;km;ohm/km;ohm/km;ohm/km;ohm/km
Alder Creek-Birchwood;Alder Creek;Birchwood;115;42,0;0,12;0,47;0,35;1,45
Cañada-Dunmore;Cañada;Joint 7;115;20;0,12;0,47;0,35;1,45
;Joint 7;Dunmore;;8500 m;0,12;0,47;0,35;1,45
Elk Falls-Fairhaven;Elk Falls;Fairhaven;115;37,904 miles;7,32 ohm;28,67 ohm;21,35 ohm;88,45 ohm
Total;;;;131,5
"""


def true_line(ends: tuple[str, str], length_km: float) -> Line:
    positive, zero = Mode(0.12, 0.47 * MH_PER_OHM, 9.3), Mode(0.35, 1.45 * MH_PER_OHM, 5.9)
    return Line("-".join(ends), "ac", 115, 60, ends, (Segment(*ends, length_km, positive, zero),))


def towers_kml() -> str:
    """Each line runs due north, and its towers have positions but no distances."""
    folders = []
    for number, (ends, (length_km, _)) in enumerate(LINES.items()):
        marks = "".join(
            f"<Placemark><name>T{n + 1}</name><Point><coordinates>{-120 + number},"
            f"{44 + n * SPAN_KM / KM_PER_DEGREE:.6f}</coordinates></Point></Placemark>\n"
            for n in range(round(length_km / SPAN_KM) + 1)
        )
        folders.append(f"<Folder><name>{' - '.join(ends)} 115 kV</name>\n{marks}</Folder>")
    document = f"<Document>{''.join(folders)}</Document>"
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">{document}</kml>'


def logged(time: datetime) -> str:
    """The recorders keep UTC. The control room keeps local time, with summer time, in minutes."""
    is_summer = datetime(2024, 3, 10, 10) <= time < datetime(2024, 11, 3, 9)
    return f"{time - timedelta(hours=7 if is_summer else 8):%m/%d/%Y %H:%M}"


def main(folder: Path, faults: int) -> None:
    rng = random.Random(0)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "register.csv").write_text(REGISTER, encoding="cp1252")
    (folder / "towers.kml").write_text(towers_kml(), encoding="utf-8")
    rows = ["Outage report 2024", "Circuit,Out Datetime,Outage Type,Cause,Structure"]
    for index in range(faults):
        ends, (length_km, spellings) = list(LINES.items())[index // 3 % 3]
        cause = list(WORDS)[index % 3]
        settings = SimulationSettings(line=true_line(ends, length_km), cause=cause, all_ends=True)
        event = simulate_event(index, settings)
        time = datetime(2024, 1, 5) + timedelta(days=(index + rng.random() / 2) * 355 / faults)
        first_ns = min(record.start_ns or 0 for _, record in event.records)
        place = folder / "archive" / f"{time:%Y-%m}"
        place.mkdir(parents=True, exist_ok=True)
        for number, (terminal, record) in enumerate(event.records):
            start_ns = to_ns(time) + (record.start_ns or 0) - first_ns
            moved = replace(record, station=terminal, start_ns=start_ns, utc_offset_s=None)
            write_comtrade(moved, place / f"{time:%d-%H%M}-{number}.cfg")
        tower = f"Str {round(event.truth.distance_km / SPAN_KM) + 1}" if index % 2 else ""
        words = "Unknown" if index == 4 else WORDS[cause][index // 3 % 3 - index // 9 % 3]
        if index != 8:  # nobody logged this one
            rows.append(f"{rng.choice(spellings)},{logged(time)},Auto,{words},{tower}")
    rows.append("Alder Creek-Birchwood,05/14/2024 08:00,Planned,Tree trimming,")
    rows.append("Glenrock-Harlow,08/19/2024 16:41,Auto,Lightning,")
    (folder / "outages.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--faults", type=int, default=24)
    main(**vars(parser.parse_args()))
