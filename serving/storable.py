"""Foreign text in a form that any database, file and JSON answer can hold."""


def storable(text: str) -> str:
    """Without NUL, which PostgreSQL refuses, and the surrogates of an undecodable file name."""
    return text.replace("\0", "").encode(errors="replace").decode()
