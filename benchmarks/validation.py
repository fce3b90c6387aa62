"""The figures of docs/validation.md: what faultcause makes of the public records.

An event that is on record in several forms counts once. Errors are in per cent of the line.
"""

import argparse
import json
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import mean, median

from faultcause.serving import score

# Cases that repeat another's event: a relay's filtered copy, and the travelling-wave records.
COPIES = ("field-2019-03-28-cev", "wave-2020-06-22")
# A simulator made these, though real relays recorded them.
LABORATORY = ("series-", "roles-sel-", "type-saturated-")


@dataclass(frozen=True)
class Case:
    folder: Path

    @cached_property
    def truth(self):
        return json.loads((self.folder / "truth.json").read_text(encoding="utf-8"))

    @property
    def name(self):
        return self.folder.name

    @cached_property
    def verdict(self):
        return self._scored(self.truth["records"])

    @cached_property
    def alone(self):
        """The verdict of each end by itself."""
        records = self.truth["records"]
        return [self._scored([each]) for each in records] if len(records) > 1 else [self.verdict]

    def _scored(self, words):
        pairs = [word.rpartition("=") for word in words]
        records = [(terminal or None, self.folder / name) for terminal, _, name in pairs]
        line = self.folder / "line.toml"
        return score(records, line if line.exists() else None).to_dict()

    def error(self, verdict):
        """The signed error, the interval's width, and whether it holds the stated place."""
        at, stated_km = verdict["location"], self.truth["distance_km"]
        if at is None or at["distance_km"] is None:
            return None
        percent = 100 / self.truth["length_km"]
        return (
            (at["distance_km"] - stated_km) * percent,
            (at["high_km"] - at["low_km"]) * percent,
            at["low_km"] <= stated_km <= at["high_km"],
        )


def print_table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")


def in_words(error):
    return f"{error[0]:+.1f} ({error[1]:.1f}{'' if error[2] else ', missed'})" if error else "none"


def summary(name, groups):
    """One row, from each event's list of errors."""
    errors = [error for group in groups for error in group]
    found = [error for error in errors if error]
    sizes = [abs(error[0]) for error in found]
    figures = (f"{figure(sizes):.1f}" for figure in (median, mean, max))
    return name, len(groups), *figures, f"{sum(error[2] for error in found)} of {len(errors)}"


def print_locations(cases):
    located = [case for case in cases if "distance_km" in case.truth]
    real = [case for case in located if not case.name.startswith(LABORATORY)]
    rows = [
        (
            case.name,
            f"{case.truth['length_km']:.0f}",
            "patrol" if "inspection" in case.truth["distance_source"] else "wave locator",
            in_words(case.error(case.verdict)) if len(case.alone) > 1 else "",
            "; ".join(in_words(case.error(each)) for each in case.alone),
        )
        for case in real
    ]
    print_table("Location", ("Case", "km", "Stated by", "Both ends", "Each end alone"), rows)
    phasors = [case for case in real if case.name.startswith("field") and case.name not in COPIES]
    waves = [case for case in real if case.name.startswith("wave")]
    series = [case for case in located if case.name.startswith("series")]
    rows = [
        summary("Phasors, both ends", [[c.error(c.verdict)] for c in phasors if len(c.alone) > 1]),
        summary("Phasors, one end", [[c.error(each) for each in c.alone] for c in phasors]),
        summary("Travelling waves, both ends", [[c.error(c.verdict)] for c in waves]),
        summary("Laboratory, both ends", [[c.error(c.verdict)] for c in series]),
    ]
    print_table("", ("Records", "Events", "Median", "Mean", "Largest", "Intervals that held"), rows)


def print_findings(cases):
    def tally(among, key, answer):
        stated = [(case.truth[key], answer(case.verdict)) for case in among if key in case.truth]
        right = sum(got in want if isinstance(want, list) else got == want for want, got in stated)
        return f"{right} of {len(stated)}" if stated else ""

    events = [case for case in cases if case.name not in COPIES and "roles-sel" not in case.name]
    sources = [[c for c in events if c.name.startswith(LABORATORY) == lab] for lab in (False, True)]
    faults, quiet = (
        [[c for c in among if (c.truth.get("fault_type") == "none") == none] for among in sources]
        for none in (False, True)
    )
    findings = [
        ("A fault is found, with its type", faults, "fault_type", lambda v: v["fault_type"]),
        ("No fault is called none", quiet, "fault_type", lambda v: v["fault_type"]),
        ("Reclose outcome", faults, "outcome", lambda v: v["reclose"]["outcome"]),
        ("Inside or outside the line", faults, "external", lambda v: v["location"]["external"]),
    ]
    rows = [(name, *(tally(one, *how) for one in groups)) for name, groups, *how in findings]
    print_table("Detection", ("Finding", "Field events", "Laboratory events"), rows)
    flagged = [
        (case.name, flag)
        for case in sources[0]
        for end in case.verdict["measurements"]
        for flag in ("slow_breaker", "restrike")
        if end[flag]
    ]
    ends = [end for case in sources[0] for end in case.verdict["measurements"]]
    timed = sum(end["breaker_s"] is not None for end in ends)
    print(f"\nOf {len(ends)} ends, {timed} have a breaker time. Flagged: {flagged}")


def named(cause):
    return cause["family"] + ("" if cause["label"] == "unknown" else f", probably {cause['label']}")


def cause_row(case):
    cause = case.verdict["cause"]
    likeliest = sorted(cause["probabilities"].items(), key=lambda pair: -pair[1])[:3]
    return (
        case.name,
        case.truth.get("cause", ""),
        named(cause),
        ", ".join(f"{name} {share:.0%}" for name, share in likeliest),
        "; ".join(named(each["cause"]) for each in case.alone) if len(case.alone) > 1 else "",
    )


def print_causes(cases, every):
    faults = [
        case
        for case in cases
        if case.verdict["cause"]["probabilities"] and not case.name.startswith(LABORATORY)
    ]
    shown = [case for case in faults if every or "cause" in case.truth]
    header = ("Case", "Stated", "Answer", "Likeliest causes", "Each end alone")
    print_table("Causes", header, map(cause_row, shown))
    others = [case for case in faults if "cause" not in case.truth and case.name not in COPIES]
    answers = Counter(named(case.verdict["cause"]) for case in others)
    print(f"\nThe {len(others)} with no stated cause: {dict(answers.most_common())}")
    views = [view for case in faults for view in (case.verdict, *case.alone)]
    metal = max(view["cause"]["families"].get("metallic", 0) for view in views)
    print(f"Metallic contact has at most {metal:.1%}.")


def print_theft(cases):
    on_lines = [case for case in cases if case.name.startswith("field")]
    rows = []
    for name, is_lockout in (("Locked out", True), ("Did not", False)):
        among = [
            c for c in on_lines if (c.verdict["reclose"]["outcome"] == "lockout") == is_lockout
        ]
        thefts = [view["theft"] for case in among for view in (case.verdict, *case.alone)]
        share = max(theft["total"] / theft["threshold"] for theft in thefts)
        events = sum(case.name not in COPIES for case in among)
        rows.append((name, events, sum(theft["alarm"] for theft in thefts), f"{share:.0%}"))
    print_table("Theft", ("The line", "Events", "Alarms", "Highest total, of the threshold"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the folder of reference cases")
    parser.add_argument("--cases", action="store_true", help="list every fault's cause")
    args = parser.parse_args()
    found = [Case(path.parent) for path in sorted(args.reference.glob("cases/field/*/truth.json"))]
    cases = [case for case in found if "records" in case.truth]
    print_locations(cases)
    print_findings(cases)
    print_causes(cases, args.cases)
    print_theft(cases)


if __name__ == "__main__":
    main()
