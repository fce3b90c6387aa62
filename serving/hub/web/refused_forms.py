"""Puts what was typed back into a form that the hub refused.

A refusal redirects to the page that the form was on. That page is rendered as usual and filled in
here, so no handler or template needs code of its own for this.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from html.parser import HTMLParser
from itertools import accumulate
from urllib.parse import unquote, urlsplit

from starlette.datastructures import FormData

from faultcause.serving.hub.settings import SETTINGS

_SECRETS = ("csrf", "password", "again", "present", "push_token")  # never kept, even in memory
_NOT_TYPED = ("hidden", "password", "file", "submit", "button")


@dataclass(frozen=True)
class Refusal:
    action: str  # the path that the form was sent to
    page: str  # the path of the page that it was on
    typed: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, action: str, page: str, form: FormData) -> "Refusal":
        typed = {
            name: [value for value in form.getlist(name) if isinstance(value, str)]
            for name in form
            if name not in _SECRETS
        }
        return cls(action, unquote(page), typed)


class Refusals:
    """Each session's last refusal, until its page is shown. A cookie is too small for a form."""

    def __init__(self) -> None:
        self._waiting: OrderedDict[str, Refusal] = OrderedDict()
        self._lock = threading.Lock()

    def keep(self, session: str, refusal: Refusal) -> None:
        with self._lock:
            self._waiting[session] = refusal
            if len(self._waiting) > SETTINGS.refused_forms_kept:
                self._waiting.popitem(last=False)

    def take(self, session: str, page: str) -> Refusal | None:
        with self._lock:
            refusal = self._waiting.get(session)
            return self._waiting.pop(session) if refusal and refusal.page == page else None


@dataclass
class _Tag:
    name: str
    attributes: dict[str, str | None]
    start: int
    end: int  # after the start tag; for a textarea, after its text
    inside: dict[str, "_Tag"] = field(repr=False)  # the nearest form, select and details around it

    def changed(self, text: str = "", **changes: str | bool) -> tuple[int, int, str]:
        """The edit that sets attributes. True sets one with no value, and False removes it."""
        attributes = [
            f' {name}="{escape(value)}"' if isinstance(value, str) else f" {name}"
            for name, value in {**self.attributes, **changes}.items()
            if value is not False
        ]
        return self.start, self.end, f"<{self.name}{''.join(attributes)}>{escape(text)}"


class _Page(HTMLParser):
    """The tags of a page that make up its forms, each with its place in the text."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self.tags: list[_Tag] = []
        self._open: list[_Tag] = []
        self._line_starts = [0, *accumulate(len(line) + 1 for line in html.split("\n"))]
        self.feed(html)

    def _offset(self) -> int:
        line, column = self.getpos()
        return self._line_starts[line - 1] + column

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("form", "details", "select", "textarea", "input", "option"):
            start = self._offset()
            end = start + len(self.get_starttag_text() or "")
            inside = {each.name: each for each in self._open}
            self.tags.append(_Tag(tag, dict(attrs), start, end, inside))
            if tag not in ("input", "option"):
                self._open.append(self.tags[-1])

    def handle_endtag(self, tag: str) -> None:
        if self._open and self._open[-1].name == tag:
            closed = self._open.pop()
            if tag == "textarea":
                closed.end = self._offset()

    def controls_of(self, form: _Tag) -> list[_Tag]:
        def belongs(tag: _Tag) -> bool:
            if owner := tag.attributes.get("form"):
                return owner == form.attributes.get("id")
            return tag.inside.get("form") is form

        return [tag for tag in self.tags if belongs(tag)]


def refill(html: str, refusal: Refusal) -> str:
    """The page with the refused form as it was sent. It is unchanged if that form is gone."""
    page = _Page(html)
    forms = [
        tag
        for tag in page.tags
        if tag.name == "form"
        and tag.attributes.get("method") == "post"
        and unquote(urlsplit(tag.attributes.get("action") or refusal.page).path) == refusal.action
    ]
    if not forms:
        return html
    form = min(forms, key=lambda each: _differences(page.controls_of(each), refusal))
    edits = set()
    for control, edit in _refilled(page.controls_of(form), refusal.typed):
        edits.add(edit)
        if details := control.inside.get("details"):
            edits.add(details.changed(open=True))
    for start, end, text in sorted(edits, reverse=True):
        html = html[:start] + text + html[end:]
    return html


def _differences(controls: Sequence[_Tag], refusal: Refusal) -> int:
    """Forms with one action, such as one in each row of a table, differ in their hidden fields."""
    hidden = (tag.attributes for tag in controls if tag.attributes.get("type") == "hidden")
    return sum(
        each.get("value") not in refusal.typed.get(each["name"] or "", ()) for each in hidden
    )


def _refilled(
    controls: Sequence[_Tag], typed: Mapping[str, Sequence[str]]
) -> Iterator[tuple[_Tag, tuple[int, int, str]]]:
    unused = {name: list(values) for name, values in typed.items()}  # fields may share a name
    chosen: dict[int, Sequence[str]] = {}
    for tag in controls:
        name, kind = tag.attributes.get("name") or "", tag.attributes.get("type")
        value = tag.attributes.get("value", "on")
        if tag.name == "option":
            if (select := tag.inside.get("select")) and select.start in chosen:
                selected = value in chosen[select.start] and "disabled" not in tag.attributes
                yield tag, tag.changed(selected=selected)
        elif kind in ("checkbox", "radio"):
            yield tag, tag.changed(checked=value in typed.get(name, ()))
        elif kind in _NOT_TYPED or not unused.get(name):
            continue
        elif tag.name == "select":
            is_multiple = "multiple" in tag.attributes
            chosen[tag.start] = typed[name] if is_multiple else [unused[name].pop(0)]
        elif tag.name == "textarea":  # a browser drops the first line break
            yield tag, tag.changed("\n" + unused[name].pop(0))
        else:
            yield tag, tag.changed(value=unused[name].pop(0))
