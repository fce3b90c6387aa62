"""Write a small simulated utility into a folder: its register, towers, outage log and archive.

The files are as untidy as real ones. docs/tutorial-own-model.md trains a model on them. The utility
has what the bundled model cannot know: its own seasons and hours for each cause.
"""

import argparse
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

from faultcause.datasets import SimulationSettings, simulate_event
from faultcause.pipeline.core import Line, Mode, Record, Segment, to_ns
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


@dataclass(frozen=True)
class Cause:
    months: tuple[int, ...]
    hours: range  # by the recorders' clocks
    words: tuple[str, ...]


CAUSES = {
    "lightning": Cause(
        (6, 7, 8), range(19, 24), ("Lightning", "LTNG STRIKE", "Descarga atmosférica")
    ),
    "vegetation": Cause((4, 5, 9, 10), range(24), ("Tree contact", "Tree blown by wind", "Branch")),
    "wind": Cause((1, 2, 12), range(14, 19), ("Conductor slap",)),
}
# The gates hold out a fifth of the events, by their names. Of so few events that may be none of
# some cause. With these times and lines it is some of each, on the hub and by the command line.
SEED = 119
YEAR = 2024  # of the archive
FAULTS = 10  # of each cause in that year
EARLIER_FAULTS = 25  # of each cause, which the log holds from before there were recorders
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
    is_summer = (3, 10) <= (time.month, time.day) < (11, 3)
    return f"{time - timedelta(hours=7 if is_summer else 8):%m/%d/%Y %H:%M}"


def draw_times(
    cause: Cause, years: Sequence[int], count: int, rng: random.Random
) -> list[datetime]:
    """Days apart, so that no fault is taken for the sequel of another."""
    days = list(product(years, cause.months, (2, 10, 18, 26)))
    return [
        datetime(*day, rng.choice(cause.hours), rng.randrange(60), rng.randrange(60))
        for day in rng.sample(days, count)
    ]


def write_records(records: Sequence[tuple[str, Record]], time: datetime, archive: Path) -> None:
    first_ns = min(record.start_ns or 0 for _, record in records)
    (place := archive / f"{time:%Y-%m}").mkdir(parents=True, exist_ok=True)
    for number, (terminal, record) in enumerate(records):
        start_ns = to_ns(time) + (record.start_ns or 0) - first_ns
        moved = replace(record, station=terminal, start_ns=start_ns, utc_offset_s=None)
        write_comtrade(moved, place / f"{time:%d-%H%M}-{number}.cfg")


def main(folder: Path) -> None:
    rng = random.Random(SEED)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "register.csv").write_text(REGISTER, encoding="cp1252")
    (folder / "towers.kml").write_text(towers_kml(), encoding="utf-8")
    rows, index = ["Outage report", "Circuit,Out Datetime,Outage Type,Cause,Structure"], 0
    for name, cause in CAUSES.items():
        for time in draw_times(cause, range(YEAR - 3, YEAR), EARLIER_FAULTS, rng):
            spelling = rng.choice(rng.choice(list(LINES.values()))[1])
            rows.append(f"{spelling},{logged(time)},Auto,{rng.choice(cause.words)},")
        for time in draw_times(cause, [YEAR], FAULTS, rng):
            ends, (length_km, spellings) = list(LINES.items())[index % 3]
            line = true_line(ends, length_km)
            settings = SimulationSettings(line=line, cause=name, all_ends=True)
            event = simulate_event(index, settings)
            write_records(event.records, time, folder / "archive")
            tower = f"Str {round(event.truth.distance_km / SPAN_KM) + 1}" if index % 2 else ""
            words = "Unknown" if index == 4 else rng.choice(cause.words)
            if index != 8:  # nobody logged this one
                rows.append(f"{rng.choice(spellings)},{logged(time)},Auto,{words},{tower}")
            index += 1
    rows.append("Alder Creek-Birchwood,05/14/2024 08:00,Planned,Tree trimming,")
    rows.append("Glenrock-Harlow,08/19/2024 16:41,Auto,Lightning,")
    (folder / "outages.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    main(**vars(parser.parse_args()))
