"""Passwords and tokens, in the forms in which it is safe to store them."""

import hashlib
import hmac
import secrets
import unicodedata

from faultcause.pipeline.core import InputError

MIN_PASSWORD_CHARACTERS = 12
SCRYPT_COST = (2**14, 8, 5)  # N, r and p: the 16 MiB choice of OWASP's password storage guide


def new_token() -> str:
    return secrets.token_hex(32)


def token_digest(token: str) -> str:
    """A token is 256 random bits, so unlike a password it needs no salt and no slow hash."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def same_token(given: str, expected: str) -> bool:
    return hmac.compare_digest(token_digest(given), token_digest(expected))


def hash_password(password: str) -> str:
    """A salted hash that names its own cost, so that the cost can rise later."""
    if len(password) < MIN_PASSWORD_CHARACTERS:
        raise InputError("password", f"needs at least {MIN_PASSWORD_CHARACTERS} characters")
    salt = secrets.token_hex(16)
    return "$".join(("scrypt", *map(str, SCRYPT_COST), salt, _scrypt(password, salt, *SCRYPT_COST)))


def password_matches(password: str, stored: str | None) -> bool:
    """Takes as long with no stored hash as with one, so that timing shows no user's name."""
    if stored is None:
        _scrypt(password, "", *SCRYPT_COST)
        return False
    _, n, r, p, salt, expected = stored.split("$")
    return hmac.compare_digest(_scrypt(password, salt, int(n), int(r), int(p)), expected)


def _scrypt(password: str, salt: str, n: int, r: int, p: int) -> str:
    # Keyboards differ in how they compose an accented letter.
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p, maxmem=256 * n * r).hex()
