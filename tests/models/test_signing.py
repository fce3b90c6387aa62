import io
import json
import os
import random
import zipfile

import pytest

from faultcause.models.archive import MANIFEST, SIGNATURE, pack, unpack, with_manifest
from faultcause.models.signing import generate_keys, read_trusted, sign, verify
from faultcause.pipeline.core.errors import InputError

MEMBERS = with_manifest({"created_ns": 1}, {"network.onnx": b"weights"})
UNSIGNED = pack(MEMBERS)


@pytest.fixture
def keys(tmp_path):
    return generate_keys(tmp_path / "ours")


def signature_of(data):
    return zipfile.ZipFile(io.BytesIO(data)).read(SIGNATURE)


def test_signing_keeps_the_content_and_replaces_an_earlier_signature(keys, tmp_path):
    other, _ = generate_keys(tmp_path / "other")
    signed = sign(sign(UNSIGNED, other), keys[0])
    verify(signed, read_trusted(keys[1]), "set")
    assert signed == sign(UNSIGNED, keys[0])
    assert unpack(signed, "set") == unpack(UNSIGNED, "set")


def test_a_set_is_refused_unless_a_trusted_key_signed_exactly_it(keys, tmp_path):
    signed = sign(UNSIGNED, keys[0])
    signature = {SIGNATURE: signature_of(signed)}
    newer = json.dumps({**json.loads(signature[SIGNATURE]), "format": 2}).encode()
    redated = MEMBERS[MANIFEST].replace(b'"created_ns": 1', b'"created_ns": 2')
    rehashed = with_manifest({"created_ns": 1}, {"network.onnx": b"others"})
    refusals = [
        (UNSIGNED, "not signed"),
        (sign(UNSIGNED, generate_keys(tmp_path / "other")[0]), "not trusted"),
        (pack({**MEMBERS, **signature, "network.onnx": b"others"}), "damaged"),
        (pack({**MEMBERS, **signature, "extra": b""}), "damaged"),
        (pack({**MEMBERS, **signature, MANIFEST: redated}), "changed after signing"),
        (pack({**rehashed, **signature}), "changed after signing"),
        (pack({**MEMBERS, SIGNATURE: b"[]"}), "signature is damaged"),
        (pack({**MEMBERS, SIGNATURE: newer}), "newer format"),
        (signed[:-30], "damaged"),
    ]
    for data, message in refusals:
        with pytest.raises(InputError, match=message):
            verify(data, read_trusted(keys[1]), "set")


def test_no_flipped_bit_gets_other_content_accepted(keys):
    signed, trusted, choose = sign(UNSIGNED, keys[0]), read_trusted(keys[1]), random.Random(0)
    refused = 0
    for index in range(len(signed)):
        data = bytearray(signed)
        data[index] ^= 1 << choose.randrange(8)
        try:
            verify(bytes(data), trusted, "set")
        except InputError:
            refused += 1
        else:  # a bit of the zip's own bookkeeping, such as a date
            assert unpack(bytes(data), "set")[1] == MEMBERS
    assert refused > len(signed) / 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_trust_file_may_hold_several_keys_however_it_was_saved(keys, tmp_path, encoding):
    new = generate_keys(tmp_path / "new")
    retired = "".join(f"# {line}" for line in keys[1].read_text().splitlines(keepends=True))
    path = tmp_path / "trust.pub"
    path.write_text(
        f"{keys[1].read_text()}\n# 2026\n{new[1].read_text()}", encoding, newline="\r\n"
    )
    for key in (keys[0], new[0]):
        verify(sign(UNSIGNED, key), read_trusted(path), "set")
    path.write_text(retired + new[1].read_text(), encoding)
    assert read_trusted(path) == read_trusted(new[1])


def test_the_wrong_half_of_a_pair_is_named(keys, tmp_path):
    with pytest.raises(InputError, match="private key, which no relay should hold"):
        read_trusted(keys[0])
    with pytest.raises(InputError, match=r"give the signing\.key"):
        sign(UNSIGNED, keys[1])
    with pytest.raises(InputError, match="cannot read the key"):
        read_trusted(tmp_path / "absent")


def test_a_private_key_is_kept_from_others_and_never_replaced(keys):
    before = keys[0].read_bytes()
    with pytest.raises(InputError, match="exists already"):
        generate_keys(keys[0].parent)
    assert keys[0].read_bytes() == before
    assert os.name != "posix" or keys[0].stat().st_mode & 0o077 == 0
