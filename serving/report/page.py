"""Renders a report, whole or as the two parts that the hub puts into its event page."""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from faultcause.models import UNKNOWN, by_family, family_of
from faultcause.pipeline.core import InputError, Line
from faultcause.serving.report.diagram import legs_of, restated, strips_of
from faultcause.serving.report.figures import FIGURES_VERSION, Figures, figures_of
from faultcause.serving.report.settings import SETTINGS
from faultcause.serving.summary import (
    Fields,
    family_name,
    headline,
    held_back_by,
    is_located,
    likely_members,
    measurement_table,
    named_family,
    other_warnings,
    ranked_causes,
    sequence_table,
    summary_rows,
)
from faultcause.serving.verdict import Verdict

STATIC = Path(__file__).with_name("static")

# Each script may use those before it.
SCRIPTS = (
    *("drawing.js", "view.js", "gestures.js", "plot.js", "overview.js", "status.js"),
    *("samples.js", "phasors.js", "diagrams.js", "readings.js", "timeline.js", "report.js"),
)
STYLES = ("base.css", "report.css", "plots.css")

SERIES_COLOURS = 5  # in base.css; further series repeat them with dashes


@dataclass(frozen=True)
class Content:
    verdict: Markup
    details: Markup
    scripts: tuple[str, ...] = SCRIPTS  # the files in `STATIC` that draw its plots, in order


def check_report_name(path: Path) -> None:
    """Refuse a name that a report cannot be written under, before any work is done for it.

    Raises:
        InputError: The name is not that of an HTML file, or its folder is missing.
    """
    if path.suffix.lower() not in (".html", ".htm"):
        advice = {
            ".pdf": "; for a PDF, print the report from a browser",
            ".json": "; for JSON, use --json",
        }.get(path.suffix.lower(), "")
        raise InputError(path, f"a report is HTML, so its name must end in .html{advice}")
    if not path.parent.is_dir():
        raise InputError(path, "cannot be written: there is no such folder")


def render_report(verdict: Verdict) -> str:
    """The report of a verdict from `score`: one HTML file that loads nothing from elsewhere."""
    return render_file(verdict.to_dict(), figures_of(verdict.analysis))


def render_file(verdict: Fields, figures: Figures | None) -> str:
    """The same file from a verdict's JSON and its `figures_of`, as the hub stores them."""
    style, script = _joined(*STYLES), _joined(*SCRIPTS)
    page = _render(
        "file.html",
        verdict=verdict,
        headline=headline(verdict),
        content=render_content(verdict, figures),
        style=Markup(style),
        script=Markup(script),
        policy=f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}",
    )
    return str(page)


def render_content(verdict: Fields, figures: Figures | None) -> Content:
    """The HTML of a verdict's JSON. Without figures of this version it shows all but the plots."""
    if figures and figures.get("version") != FIGURES_VERSION:
        figures = None
    if figures:
        verdict = _without_folders(verdict, figures["folders"])
    steps, threshold_at = theft_steps(verdict["theft"])
    warnings = other_warnings(verdict)
    breaker_flags = [text for label, text in summary_rows(verdict) if label == "Breaker"]
    top = _render(
        "verdict.html",
        verdict=verdict,
        headline=headline(verdict),
        tiles=tiles(verdict, figures["recorded_s"] if figures else None),
        held_back_by=held_back_by(verdict["theft"]),
        warnings=warnings,
        breaker_flags=breaker_flags,
    )
    details = _render(
        "details.html",
        verdict=verdict,
        headline=headline(verdict),
        warnings=warnings,
        is_located=is_located(verdict["location"]),
        plots=plot_data(verdict, figures) if figures else None,
        strips=strips_of(figures["legs"], verdict) if figures else [],
        matrix=figures["matrix"] if figures and verdict["cause"]["probabilities"] else None,
        measurements=measurement_table(verdict),
        breaker_flags=breaker_flags,
        sequence=sequence_table(verdict),
        causes=cause_bars(verdict["cause"]),
        relays=relay_results(verdict, figures),
        steps=steps,
        threshold_at=threshold_at,
    )
    return Content(top, details)


def _without_folders(verdict: Fields, folders: Sequence[str]) -> Fields:
    """The verdict with short paths in its warnings and doubts."""
    if not folders:
        return verdict
    at_word_start = re.compile(rf"(?<!\S)({'|'.join(map(re.escape, folders))})")
    shortened = {
        key: [at_word_start.sub("", text) for text in verdict.get(key, ())]
        for key in ("warnings", "doubts")
    }
    return {**verdict, **shortened}


def render_line(line: Line) -> Markup:
    """The drawing of a line with nothing on it."""
    nothing = {"location": None, "disconnect": None}
    return _render("line.html", verdict=nothing, strips=strips_of(legs_of(line), nothing))


def environment(folder: Path) -> Environment:
    """The templates in a folder. They escape every value and fail on a misspelt name."""
    templates = Environment(
        loader=FileSystemLoader(folder),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(fixed=_fixed, clock=_clock, hertz=_hertz)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


@cache
def _templates() -> Environment:
    return environment(Path(__file__).with_name("templates"))


def _render(template: str, **values: object) -> Markup:
    return Markup(_templates().get_template(template).render(values))


def _fixed(value: float | None, decimals: int = 2, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}z.{decimals}f}".replace("-", "−")


def _clock(iso_time: str | None, characters: int = 23) -> str:
    return (iso_time or "–")[:characters].replace("T", " ")


def _hertz(rate_hz: float) -> str:
    factor, prefix = (1e6, "M") if rate_hz >= 1e6 else (1e3, "k") if rate_hz >= 1e3 else (1, "")
    return f"{rate_hz / factor:.4g} {prefix}Hz"


def _joined(*names: str) -> str:
    return "\n".join((STATIC / name).read_text(encoding="utf-8") for name in names)


def _hash(inline: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"


@dataclass(frozen=True)
class Tile:
    title: str
    value: str
    aside: str = ""
    details: tuple[str | None, ...] = ()
    known: bool = True


@dataclass(frozen=True)
class Step:
    """One row of the theft sum, drawn from the running total before it. Per cent of the width."""

    name: str
    meaning: str
    value: float | None
    left: float
    width: float


def tiles(verdict: Fields, recorded_s: float | None) -> list[Tile]:
    """What, where, why, and what the protection did. Nothing where there was no fault."""
    if verdict["fault_type"] == "none":
        return []
    words = dict(summary_rows(verdict))
    return [
        Tile("What", verdict["fault_type"] or "Fault", details=(words.get("Fault"),)),
        _where(verdict, words),
        _why(verdict["cause"]),
        _reclose(verdict["reclose"]["outcome"], words.get("Reclose"), recorded_s),
    ]


def _reclose(outcome: str, detail: str | None, recorded_s: float | None) -> Tile:
    if outcome != "none":
        return Tile("Reclose", "Held" if outcome == "successful" else "Lockout", details=(detail,))
    limit = f"the records end {recorded_s:.2f} s after the inception" if recorded_s else None
    return Tile("Reclose", "None seen", details=(limit, detail), known=False)


def _where(verdict: Fields, words: dict[str, str]) -> Tile:
    location = verdict["location"]
    if location is None:
        reason = "see the warnings" if verdict["line"] else "that needs a line file"
        return Tile("Where", "Not located", details=(reason,), known=False)
    if location["external"]:
        return Tile("Where", "Outside the line")
    interval = f"90% interval {location['low_km']:.2f} to {location['high_km']:.2f} km"
    details = (interval, words.get("Section"), words.get("Site"))
    if not is_located(location):
        return Tile("Where", "Not located", details=details, known=False)
    return Tile("Where", f"{location['distance_km']:.2f} km", f"from {location['from']}", details)


def _why(cause: Fields) -> Tile:
    """The family first, then its likeliest causes."""
    label, family = cause["label"], named_family(cause)
    if family:
        members = likely_members(cause, cause["family"])
        detail = members if label == UNKNOWN else f"probably {members}"
        return Tile("Why", family.capitalize(), details=(detail,))
    if label != UNKNOWN:
        probability = cause["probabilities"].get(label)
        return Tile("Why", label.capitalize(), "" if probability is None else f"{probability:.0%}")
    likeliest = [(n, p) for n, p in ranked_causes(cause)[:2] if p >= SETTINGS.min_named_probability]
    nearest = " and ".join(f"{name} {probability:.0%}" for name, probability in likeliest)
    detail = f"nearest are {nearest}" if nearest else "the model gives no answer"
    return Tile("Why", "Unknown", details=(detail,), known=False)


def cause_bars(cause: Fields) -> list[tuple[str, float, str]]:
    """Each family followed by its causes: a name, a probability, and the bar's CSS classes."""
    bars = []
    for family, probability in by_family(cause["probabilities"]).items():
        if probability < SETTINGS.min_drawn_probability:
            continue
        is_named = family == cause.get("family")
        name = family_name(cause, family).capitalize()
        bars.append((name, probability, "family" + " likeliest" * is_named))
        bars += [
            (member, share, "member" + " likeliest" * (member == cause["label"]))
            for member, share in ranked_causes(cause)
            if family_of(member) == family != member and share >= SETTINGS.min_drawn_probability
        ]
    return bars


def theft_steps(theft: Fields) -> tuple[list[Step], float]:
    """The criteria, the model's share and the total; and where the threshold lies."""
    rules = [theft["p1"], theft["p2"], theft["p3"]]
    sums = [0.0, *accumulate(rules), theft["total"]]
    per_cent = 100 / (1.04 * max(*sums, 1.25 * theft["threshold"], 1e-9))

    def step(name: str, meaning: str, value: float | None, start: float, end: float) -> Step:
        left, width = min(start, end) * per_cent, abs(end - start) * per_cent
        return Step(name, meaning, value, round(left, 2), round(width, 2))

    model = theft["network"]
    share = None if model is None else sums[4] - sums[3]
    steps = [
        step("P1", "permanent or repeated", rules[0], *sums[0:2]),
        step("P2", "conductor cut there", rules[1], *sums[1:3]),
        step("P3", "metallic contact", rules[2], *sums[2:4]),
        step("Model", "not used" if model is None else "other signs", share, *sums[3:5]),
        step("Total", "", theft["total"], 0, theft["total"]),
    ]
    return steps, round(theft["threshold"] * per_cent, 2)


def relay_results(verdict: Fields, figures: Figures | None) -> list[dict[str, Any]]:
    """Each relay's own result, with our distance counted from the same terminal."""
    location, legs = verdict["location"], figures["legs"] if figures else []

    def ours_km(terminal: str) -> float | None:
        if not is_located(location):
            return None
        return restated(legs, location["from"], location["distance_km"], terminal)

    return [{**result, "ours_km": ours_km(result["terminal"])} for result in verdict["relays"]]


def plot_data(verdict: Fields, figures: Figures) -> dict[str, Any]:
    """What report.js reads."""
    cut = figures["cut"] and {**figures["cut"], "cut_km": _cut_km(verdict, figures)}
    return {
        "timelines": figures["timelines"],
        "key_channels": [[e["terminal"], e["channel"]] for e in verdict.get("sequence", ())],
        "locators": _locators(verdict, figures),
        "cut": cut,
    }


def _cut_km(verdict: Fields, figures: Figures) -> float | None:
    """The cut, counted from the end that was energised, as its curve is."""
    cut = verdict["disconnect"]
    if cut is None:
        return None
    return restated(figures["legs"], cut["from"], cut["distance_km"], figures["cut"]["terminal"])


def _locators(verdict: Fields, figures: Figures) -> dict[str, Any]:
    """The traces of the verdict's methods, on a scale that ignores their wild first windows."""
    location = verdict["location"] or {}
    estimates = {estimate["method"]: estimate for estimate in verdict["estimates"]}
    traces = [trace for trace in figures["locators"]["traces"] if trace["method"] in estimates]
    interval_km = [location.get("low_km"), location.get("high_km")]
    shown_km = [km for km in interval_km if km is not None]
    shown_km += [estimates[trace["method"]]["distance_km"] for trace in traces]
    low_km, high_km = min(shown_km, default=0), max(shown_km, default=0)
    room_km = max(high_km - low_km, SETTINGS.min_locator_range_km) / 2
    return {
        "steady_s": figures["locators"]["steady_s"],
        "interval_km": None if None in interval_km else interval_km,
        "range_km": [low_km - room_km, high_km + room_km],
        "traces": [
            {
                **trace,
                "name": trace["method"],
                "style": _series_style(index, trace["method"] == location.get("method")),
            }
            for index, trace in enumerate(traces)
        ],
    }


def _series_style(index: int, is_chosen: bool) -> str:
    """The CSS classes of a line."""
    dashes, colour = divmod(index, SERIES_COLOURS)
    return f"series-{colour} dash-{dashes}" + " chosen" * is_chosen
