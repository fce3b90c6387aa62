"""What the words of outage logs mean. An administrator's meanings come before the built-in ones."""

from collections.abc import Mapping

from sqlalchemy import select

from faultcause.pipeline.core import InputError, unknown_name
from faultcause.pipeline.formats import quote
from faultcause.serving.hub import labels
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.imports.jobs import match_logs_again
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import CauseWordRow
from faultcause.serving.labelling import NOT_CAUSES, CauseWords, phrase_key
from faultcause.serving.storage import storable


def meanings(hub: Hub) -> list[str]:
    """What a phrase can be said to mean."""
    return list(dict.fromkeys([*labels.list_causes(hub), *NOT_CAUSES]))


def cause_words(hub: Hub) -> CauseWords:
    return CauseWords({row.key: row.cause for row in hub.database.all(select(CauseWordRow))})


def set_cause_words(hub: Hub, by: str, given: Mapping[str, str]) -> int:
    """Give phrases their meanings, match every log again, and count the changes.

    A blank meaning leaves a phrase to the built-in words.

    Raises:
        InputError: A meaning is none of `meanings`, or a phrase is too long. Nothing is stored.
    """
    known, present = meanings(hub), cause_words(hub)
    changes = {phrase: cause for phrase, cause in given.items() if cause != present.cause(phrase)}
    for phrase, cause in changes.items():
        if cause and cause not in known:
            raise InputError(quote(phrase), f"{unknown_name('cause', cause, known)} (or create it)")
        if not 0 < len(phrase_key(phrase)) <= SETTINGS.max_phrase_characters:
            most = SETTINGS.max_phrase_characters
            raise InputError(quote(phrase), f"a phrase must have words, of at most {most} letters")
    with hub.database.write() as session:
        for phrase, cause in changes.items():
            if cause:
                session.merge(CauseWordRow(key=phrase_key(phrase), cause=cause))
            elif own := session.get(CauseWordRow, phrase_key(phrase)):
                session.delete(own)
            detail = f"Took {quote(phrase)} in logs to mean {cause or 'what is built in'}"
            journal(session, by, "cause_words_changed", storable(detail))
        if changes:
            match_logs_again(session)
    return len(changes)
