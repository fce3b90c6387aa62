"""From a log's own words to causes: common words are built in, and a user's file overrides them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache

from faultcause.models import CAUSES, UNKNOWN
from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import FileInput, quote, read_sheet, words_of

SKIP = "skip"  # planned work, switching, and trouble that is no fault on the line
OTHER = "other"  # a fault of a known cause that has no class; it counts only toward the priors
NOT_CAUSES = (OTHER, SKIP, UNKNOWN)  # what else a phrase may mean
WORDS_COLUMNS = (("words", "^(?:words?|phrase|text)$"), ("cause", "^(?:cause|label)$"))

# Patterns for whole words, without case or accents.
_DOUBT = (
    r"unknown|undetermined|unexplained|unidentified|not (?:found|known|determined)|no cause|"
    r"suspect\w*|possibl[ey]|probabl[ey]|desconocid\w|desconhecid\w|indetermin\w+|posible|"
    r"possivel|provavel|(?:nao|no) (?:identificad|classificad|determinad)\w|inconnue?|presume\w*|"
    r"evtl|eventuell|mogl|moglich\w*|wahrscheinlich|verdacht|"
    r"unbekannt|ungeklart|vermutlich|неизвестн\w+|не (?:установлен|выявлен)\w*|предполож\w+"
)
_DENIAL = (
    r"(?:no|not|non|nao|sin|sem|pas|sans|keine?n?|nicht|ohne|without|не|без)"
    r"(?: (?:eviden\w+|signs?|sinais|indicios?|traces?|hinweise?|spuren|следов))?(?: \w{1,3})? $"
)
# A cause that is ruled out, and hardware that is named after a cause. A person must read these.
_MISLEADING = (
    r"ruled out|excluded|ausgeschlossen|descartad\w|exclue?|ecartee?|исключен\w*|"
    r"arrest[eo]rs?|para ?r?(?:raios?|rayos?)|guards?|diverters?|(?:blitz|vogel|brand)schutz\w*|"
    r"blitzableiter|(?:грозо|молние)(?:трос|защит|отвод)\w*"
)
_NO_FAULT = (
    r"maintenance|mantenimiento|manutencao|wartung|ремонт\w*|switching|maniobras?|manobras?|"
    r"overload|sobrecarga|surcharge|uberlast\w*|перегруз\w+|foreign (?:trouble|utility)|"
    r"relaying|misoperation|sympathetic|human|dispatcher|substation|terminal equipment|"
    r"configuration|system condition|load shed\w*|normally out|subtensao|defeito interno|"
    r"(?:tree|vegetation) (?:trimming|work|management)|poda"
)
_WORDS = {
    "lightning": r"lightning|lightening|ltng|descargas? atmosfericas?|desc atm\w*|rayos?|raios?|"
    r"foudre|blitz\w*|gewitter\w*|молни\w+|гроз\w+",
    "vegetation": r"trees?|vegeta\w+|branch(?:es)?|limbs?|bamboo|arbol(?:es)?|arbolado|ramas?|"
    r"arvores?|galhos?|arbres?|baum(?:e|fall|sturz|kontakt|beruhrung)?|bewuchs|дерев(?:о|а|ья|ьев)|"
    r"aste?|astbruch|дкр|ветк\w+",
    "animal": r"animals?|animales|animais|animaux|wildlife|birds?|squirrels?|snakes?|raccoons?|"
    r"rodents?|monkeys?|nests?|aves?|pajaros?|passaros?|fauna|avifaune|oiseaux?|vogel\w*|tiere?|"
    r"storks?|storche?|ciguenas?|cegonhas?|cigognes?|птиц\w*|животн\w+",
    "fire": r"fires?|(?:wild|bush|veld)fires?|smoke|incendi[oe]s?|queimadas?|quemas?|fuego|fogo|"
    r"feux?|\w*brand|feuer|пожар\w*",
    "theft": r"theft|stolen|robo|hurto|furto|roubo|vol|\w*diebstahl|краж\w+|хищени\w+",
    "excavation": r"excavat\w+|dig ?ins?|digging|excavaci\w+|escava\w+|terrassement|bagger\w*|"
    r"erdarbeiten|tiefbau\w*|землян\w+",
    "insulator": r"insulators?|contaminat\w+|pollution|aislador\w*|isolador\w*|contaminaci\w+|"
    r"poluicao|isolateurs?|isolator\w*|verschmutzung|изолятор\w*|загрязнени\w+",
    "cable": r"cable (?:fault|failure|joint|splice|termination)|(?:underground|ug) cable|^cable$|"
    r"(?:cable|cabo) (?:subterraneo|souterrain)|kabel(?:fehler|schaden)|muffe\w*|кабел\w+",
    "object": r"objects?|kites?|balloons?|debris|objetos?|pipas?|cometas?|objets?|fremdkorper|"
    r"наброс\w*",
    "wind": r"winds?|galloping|vientos?|ventos?|vendaval|vent|ветер|ветра|пляска",
    OTHER: r"ice|snow|hielo|nieve|givre|neige|(?:eis|schnee)(?:last)?|гололед\w*|vehicle|aircraft|"
    r"machinery|abalroamento|vandal\w+|malicious|gunshot|earthquake|material|equipment failure",
}
# A cause with those that it explains: wind blows a tree over, and lightning breaks an insulator.
_EXPLAINS = {
    "lightning": {"insulator", "wind"},
    "vegetation": {"wind"},
    "animal": {"insulator", "object"},
    "fire": {"vegetation", "insulator", "wind"},
    "theft": {"cable"},
    "excavation": {"cable"},
    "object": {"wind"},
}


@dataclass(frozen=True)
class CauseWords:
    """`own` holds a user's phrases, each with a cause, `skip` or `unknown`."""

    own: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "own", {phrase_key(k): v for k, v in self.own.items() if v})

    def cause(self, phrase: str) -> str:
        """A cause, `other`, `skip` or `unknown`; blank if the words mean nothing here."""
        return self.own.get(phrase_key(phrase)) or _built_in(phrase)

    def first_cause(self, phrases: Sequence[str]) -> str:
        """Of a row's phrases, the best informed that says anything; blank if it is not known."""
        return next((c for c in map(self.cause, phrases) if c != UNKNOWN), UNKNOWN)


@lru_cache(maxsize=4096)
def phrase_key(phrase: str) -> str:
    """The same for all phrases that differ only in case, accents or punctuation."""
    return " ".join(words_of(phrase)) + "?" * ("?" in phrase)


@lru_cache(maxsize=4096)
def _built_in(phrase: str) -> str:
    text = phrase_key(phrase[:500])
    if not text or text.endswith("?") or re.search(rf"\b(?:{_DOUBT})\b", text):
        return UNKNOWN
    if re.search(rf"\b(?:{_MISLEADING})\b", text):
        return ""
    found = {
        cause
        for cause, pattern in _WORDS.items()
        for match in re.finditer(rf"\b(?:{pattern})\b", text)
        if not re.search(rf"\b{_DENIAL}", text[: match.start()])
    }
    if re.search(rf"\b(?:{_NO_FAULT})\b", text):
        return "" if found - {OTHER, "vegetation"} else SKIP
    explained = {other for cause in found for other in _EXPLAINS.get(cause, ())}
    left = found - explained - {OTHER} or found
    return left.pop() if len(left) == 1 else ""


def read_cause_words(given: FileInput) -> CauseWords:
    """Read a table of `words` and `cause`. A blank cause leaves the words to the built-in list.

    Raises:
        InputError: A column is missing, one phrase has two causes, or a cause looks misspelt.
    """
    sheet = read_sheet(given, WORDS_COLUMNS)
    if len(sheet.columns) < 2:
        raise InputError(sheet.source, "it needs the columns 'words' and 'cause'")
    own: dict[str, str] = {}
    problems, known = [], (*CAUSES, *NOT_CAUSES)
    for row in sheet.rows:
        words, cause = sheet.text(row, "words"), sheet.text(row, "cause").lower()
        if row.number in sheet.shifted:
            problems.append(f"row {row.number}: put words that hold a separator in quotes")
        elif cause not in known and (near := get_close_matches(cause, known, 1, 0.8)):
            problems.append(f"row {row.number}: {quote(cause)} is no cause; is it {near[0]!r}?")
        elif words and cause and own.setdefault(phrase_key(words), cause) != cause:
            problems.append(f"row {row.number}: {quote(words)} already has another cause")
    if problems:
        raise InputError(sheet.source, "\n  ".join(problems))
    return CauseWords(own)
