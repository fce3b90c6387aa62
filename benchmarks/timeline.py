"""How often the timeline agrees with the simulator's truth, on events that it was not tuned on."""

import argparse
from collections import Counter

from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.truth import SimulatedEvent
from faultcause.pipeline.channels import map_channels
from faultcause.pipeline.core.incident import Incident, Trip, faulted_phases
from faultcause.pipeline.incidents.builder import build_incident

SEED = 2024
INCEPTION_S = 0.003
SETTINGS = {
    "Every end, whole sequence": SimulationSettings(
        SEED, all_ends=True, line_file=True, whole_sequence=True, test_after_lockout=True
    ),
    "Mixed archive": SimulationSettings(SEED + 1),
}


def read(event: SimulatedEvent) -> Incident:
    understood = [
        map_channels(record, event.line, terminal, index)
        for index, (terminal, record) in enumerate(event.records)
    ]
    return build_incident([each for found in understood for each in found.waveforms], event.line)


def checks(event: SimulatedEvent, incident: Incident) -> dict[str, bool]:
    """Each finding that the event has a truth for, and whether it is right."""
    truth = event.truth
    found = {"Fault found": bool(incident.trips)}
    if truth.test_records:
        found["Test energisation"] = len(incident.energisations) == len(truth.test_records)
    if not incident.trips:
        return found
    last = incident.trips[-1]
    found |= first_fault_checks(event, incident)
    if truth.sequence_recorded:
        found["Attempts and outcome"] = (last.attempts, last.outcome) == (
            truth.attempts,
            truth.outcome,
        )
    if last.secondary_arc:
        found["Secondary arc, where seen"] = last.secondary_arc.present == truth.secondary_arc
    return found


def first_fault_checks(event: SimulatedEvent, incident: Incident) -> dict[str, bool]:
    truth, first = event.truth, incident.trips[0]
    found = {
        "Type as it began": first.fault.fault_type == truth.fault_type,
        "Type, or what it spread to at once": first.fault.fault_type == truth.fault_type
        or spread(first, event),
    }
    # The truth is the flash's inception, and a flash is left for the fault that follows it.
    after_flash = any("cleared itself" in warning for warning in incident.warnings)
    if not (truth.gradual or after_flash):
        measurement = first.fault.measurements.get(event.records[0][0])
        found["Inception within 3 ms, if sharp"] = measurement is not None and (
            abs(measurement.waveforms.offset_s + measurement.inception_s - truth.inception_s)
            <= INCEPTION_S
        )
    return found


def spread(trip: Trip, event: SimulatedEvent) -> bool:
    more = set(faulted_phases(trip.fault.fault_type)) > set(faulted_phases(event.truth.fault_type))
    return more and any(measurement.settling_s for measurement in trip.fault.measurements.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=800, help="of each kind")
    events = parser.parse_args().events
    for name, settings in SETTINGS.items():
        right: Counter[str] = Counter()
        tried: Counter[str] = Counter()
        for index in range(events):
            event = simulate_event(index, settings)
            found = checks(event, read(event))
            tried.update(found.keys())
            right.update(key for key, holds in found.items() if holds)
        print(name)
        for key, count in tried.items():
            print(f"  {key:36} {right[key] / count:6.1%} of {count}")


if __name__ == "__main__":
    main()
