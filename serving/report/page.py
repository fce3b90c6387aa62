"""Renders a report, whole or as the two parts that the hub puts into its event page."""

import base64
import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from faultcause.pipeline.core import Line
from faultcause.serving.report import view
from faultcause.serving.report.diagram import strips_of
from faultcause.serving.report.figures import Figures, figures_of
from faultcause.serving.report.geometry import legs_of
from faultcause.serving.summary import Fields, headline
from faultcause.serving.verdict import Verdict

STATIC = Path(__file__).with_name("static")


@dataclass(frozen=True)
class Content:
    verdict: Markup
    details: Markup


def render_report(verdict: Verdict) -> str:
    """One HTML file that needs no network and no other file."""
    return render_file(verdict.to_dict(), figures_of(verdict.analysis))


def render_file(verdict: Fields, figures: Figures | None) -> str:
    style, script = _joined("base.css", "report.css"), _joined("plot.js", "report.js")
    return (
        _templates()
        .get_template("file.html")
        .render(
            verdict=verdict,
            headline=headline(verdict),
            content=render_content(verdict, figures),
            style=Markup(style),
            script=Markup(script),
            policy=f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}",
        )
    )


def render_content(verdict: Fields, figures: Figures | None) -> Content:
    """Without figures, as while a relay's record is on its way, it shows all but the plots."""
    steps, threshold_at = view.theft_steps(verdict["theft"])
    top = (
        _templates()
        .get_template("verdict.html")
        .render(verdict=verdict, headline=headline(verdict), tiles=view.tiles(verdict))
    )
    details = (
        _templates()
        .get_template("details.html")
        .render(
            verdict=verdict,
            plots=view.plot_data(verdict, figures) if figures else None,
            strips=strips_of(figures["legs"], verdict) if figures else [],
            causes=view.ranked_causes(verdict["cause"]),
            relays=view.relay_results(verdict, figures),
            steps=steps,
            threshold_at=threshold_at,
        )
    )
    return Content(Markup(top), Markup(details))


def render_line(line: Line) -> Markup:
    """The drawing of a line with nothing on it."""
    nothing = {"location": None, "disconnect": None}
    strips = strips_of(legs_of(line), nothing)
    return Markup(_templates().get_template("line.html").render(verdict=nothing, strips=strips))


def environment(folder: Path) -> Environment:
    """Templates that escape every value and fail on a misspelt name."""
    templates = Environment(
        loader=FileSystemLoader(folder),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(fixed=_fixed, clock=_clock)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


@cache
def _templates() -> Environment:
    return environment(Path(__file__).with_name("templates"))


def _fixed(value: float | None, decimals: int = 2, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}z.{decimals}f}".replace("-", "−")


def _clock(iso_time: str | None, characters: int = 23) -> str:
    return (iso_time or "–")[:characters].replace("T", " ")


def _joined(*names: str) -> str:
    return "\n".join((STATIC / name).read_text(encoding="utf-8") for name in names)


def _hash(inline: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"
