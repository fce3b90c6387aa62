"""The code blocks of the manual, and whether a command prints what a page shows."""

import re


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE)


def is_shown(shown, printed):
    """Each line is printed, in that order. An ellipsis stands for whatever is left out."""
    rest = " ".join(printed.split())
    for part in filter(None, (" ".join(each.split()) for each in re.split("[…\n]", shown))):
        _, found, rest = rest.partition(part)
        if not found:
            return False
    return True
