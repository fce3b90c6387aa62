"""Ed25519 keys, and signatures on parameter sets.

The signature covers the manifest, which holds the hash of every other member.
"""

import base64
import hashlib
import io
import json
import os
import re
import zipfile
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from faultcause.models.archive import MANIFEST, MAX_BYTES, SIGNATURE, pack, unpack
from faultcause.pipeline.core import InputError

PRIVATE_KEY_NAME = "signing.key"
PUBLIC_KEY_NAME = "signing.pub"
SIGNATURE_FORMAT = 1

# Signed along with the manifest, so that nothing else the key has signed can pass for a set.
_PURPOSE = b"faultcause parameter set\0"
_PEM = serialization.Encoding.PEM
_PEM_BLOCK = re.compile(r"^[ \t]*(-----BEGIN ([A-Z ]+)-----.*?-----END \2-----)", re.M | re.S)


def generate_keys(folder: str | PathLike[str]) -> tuple[Path, Path]:
    """Write a new key pair into `folder`, and return its paths, the private one first.

    Raises:
        InputError: The folder cannot be written, or holds a key already. No key is ever replaced.
    """
    private_path, public_path = Path(folder, PRIVATE_KEY_NAME), Path(folder, PUBLIC_KEY_NAME)
    for path in (private_path, public_path):
        if os.path.lexists(path):
            raise InputError(path, "exists already, and relays may trust it; choose another folder")
    key = Ed25519PrivateKey.generate()
    private = key.private_bytes(
        _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    public = key.public_key().public_bytes(_PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    try:
        private_path.parent.mkdir(parents=True, exist_ok=True)
        _create(private_path, private, 0o600)
        _create(public_path, public, 0o644)
    except OSError as error:
        raise InputError(folder, f"cannot write the keys there: {error.strerror}") from None
    return private_path, public_path


def read_trusted(path: str | PathLike[str]) -> tuple[Ed25519PublicKey, ...]:
    """The public keys in the PEM file at `path`. It may hold several, as during a key change.

    Raises:
        InputError: The file cannot be read, or holds anything but Ed25519 public keys.
    """
    blocks = _pem_blocks(path)
    if any(b"PRIVATE KEY" in block for block in blocks):
        raise InputError(
            path, f"this is a private key, which no relay should hold; give {PUBLIC_KEY_NAME}"
        )
    try:
        keys = [serialization.load_pem_public_key(block) for block in blocks]
    except (ValueError, UnsupportedAlgorithm):
        keys = []
    trusted = tuple(key for key in keys if isinstance(key, Ed25519PublicKey))
    if not keys or len(trusted) < len(keys):
        raise InputError(
            path, f"not an Ed25519 public key; give the {PUBLIC_KEY_NAME} of `faultcause keygen`"
        )
    return trusted


def fingerprint(key: Ed25519PublicKey) -> str:
    """A short name for a key, to compare by eye."""
    return hashlib.sha256(key.public_bytes_raw()).hexdigest()[:16]


def sign(data: bytes, key_path: str | PathLike[str], source: str = "parameter set") -> bytes:
    """The parameter set with this key's signature, in place of any that it had.

    Args:
        data: The content of a .fcps file.
        key_path: The private key from `generate_keys`.
        source: Names the set in errors.

    Raises:
        InputError: The set is damaged, or the file is not an unencrypted Ed25519 private key.
    """
    key = _read_private(key_path)
    _, members = unpack(data, source)
    signature = {
        "format": SIGNATURE_FORMAT,
        "key": fingerprint(key.public_key()),
        "ed25519": base64.b64encode(key.sign(_PURPOSE + members[MANIFEST])).decode(),
    }
    return pack({**members, SIGNATURE: json.dumps(signature).encode()})


def verify(data: bytes, trusted: Sequence[Ed25519PublicKey], source: str) -> None:
    """Check the .fcps file's content `data`, which `source` names in errors.

    Raises:
        InputError: The set is damaged, unsigned, or not signed by one of the `trusted` keys.
    """
    _, members = unpack(data, source)
    signer, signature = read_signature(data, source)
    keys = {fingerprint(key): key for key in trusted}
    if signer not in keys:
        raise InputError(
            source,
            f"it is signed by key {signer[:16]!r}, which is not trusted here; sign it with "
            f"key {' or '.join(keys)}",
        )
    try:
        keys[signer].verify(signature, _PURPOSE + members[MANIFEST])
    except InvalidSignature:
        raise InputError(
            source, "its signature does not match, so it was changed after signing; do not use it"
        ) from None


def read_signature(data: bytes, source: str) -> tuple[str, bytes]:
    """The signer's fingerprint and the signature, unchecked, of a set that has been parsed.

    Raises:
        InputError: The set is unsigned, or its signature is damaged or of a newer format.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if SIGNATURE not in archive.namelist():
            raise InputError(source, "it is not signed; sign it with `faultcause package`")
        with archive.open(SIGNATURE) as member:
            text = member.read(MAX_BYTES)
    try:
        fields = json.loads(text)
        if fields["format"] > SIGNATURE_FORMAT:
            raise InputError(source, "its signature is of a newer format; upgrade faultcause")
        return str(fields["key"]), base64.b64decode(fields["ed25519"], validate=True)
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(source, "its signature is damaged; package the set again") from None


def _read_private(path: str | PathLike[str]) -> Ed25519PrivateKey:
    try:
        key = serialization.load_pem_private_key(b"\n".join(_pem_blocks(path)), password=None)
    except (TypeError, ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(
            path,
            f"not an unencrypted Ed25519 private key; give the {PRIVATE_KEY_NAME} of "
            "`faultcause keygen`",
        )
    return key


def _pem_blocks(path: str | PathLike[str]) -> list[bytes]:
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(path, f"cannot read the key: {error.strerror}") from None
    # PEM is ASCII, so this also undoes an editor's byte-order mark or UTF-16.
    text = data.decode("ascii", "ignore").replace("\0", "").replace("\r", "\n")
    blocks = (match[1].splitlines() for match in _PEM_BLOCK.finditer(text))
    return ["\n".join(filter(None, map(str.strip, lines))).encode() for lines in blocks]


def _create(path: Path, data: bytes, mode: int) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
