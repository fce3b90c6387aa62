import hashlib
import io
import json
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from faultcause.models.archive import MAX_BYTES
from faultcause.models.cause import CAUSES
from faultcause.models.parameter_set import (
    BUNDLED_PATH,
    bundled_parameter_set,
    load_parameter_set,
    parse_parameter_set,
)
from faultcause.models.theft.settings import TheftSettings
from faultcause.pipeline.core.errors import InputError

BUNDLED = BUNDLED_PATH.read_bytes()


def members():
    with zipfile.ZipFile(io.BytesIO(BUNDLED)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files, compression=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def with_manifest(**changes):
    files = members()
    manifest = {**json.loads(files["manifest.json"]), **changes}
    return zipped({**files, "manifest.json": json.dumps(manifest)})


def test_the_bundled_set_is_sound_and_learned_no_real_record():
    bundled = bundled_parameter_set()
    bundled.self_test()
    assert bundled.causes == CAUSES
    assert len(bundled.network) <= 1_000_000
    assert bundled.provenance["data"]["labelled_events"] == 0
    assert not bundled.priors.hours


def test_the_bundled_set_carries_the_documented_theft_settings():
    assert bundled_parameter_set().theft == TheftSettings()


def test_the_manifest_holds_the_hash_of_every_other_member():
    files = members()
    hashes = json.loads(files.pop("manifest.json"))["sha256"]
    assert hashes == {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}


def test_a_set_reads_back_as_it_was_written():
    changed = replace(bundled_parameter_set(), theft=TheftSettings(threshold=1.2))
    again = parse_parameter_set(changed.to_bytes(), "x")
    assert again.theft.threshold == 1.2
    assert again.id == changed.id != bundled_parameter_set().id
    assert again.to_bytes() == changed.to_bytes()
    again.self_test()


def test_a_set_from_a_release_with_fewer_settings_keeps_its_id():
    older = with_manifest(theft={"threshold": 1.1})
    first = parse_parameter_set(older, "x")
    assert first.theft == TheftSettings(threshold=1.1)
    with zipfile.ZipFile(io.BytesIO(older)) as archive:
        assert hashlib.sha256(archive.read("manifest.json")).hexdigest()[:10] in first.id


def test_a_signature_changes_nothing():
    signed = zipped({**members(), "signature": b"anything"})
    assert parse_parameter_set(signed, "x").id == bundled_parameter_set().id


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "not a parameter set"),
        (lambda: BUNDLED[:-200], "damaged"),
        (lambda: zipped({"a.cfg": b"x"}), "no readable manifest"),
        (lambda: zipped({**members(), "network.onnx": b"x"}), "does not match its hashes"),
        (lambda: zipped({**members(), "extra.py": b"x"}), "does not match its hashes"),
        (lambda: zipped({"manifest.json": bytes(MAX_BYTES + 1)}, zipfile.ZIP_DEFLATED), "over 16"),
        (lambda: zipped({"manifest.json": b"{}"}, zipfile.ZIP_BZIP2), "some other zip"),
        (lambda: with_manifest(format=3), "upgrade faultcause"),
        (lambda: with_manifest(causes=["theft"] * 8), "names of their own"),
        (lambda: with_manifest(causes=["a", "b"]), "self-test does not fit"),
        (lambda: with_manifest(calibration={"temperature": 1}), "damaged"),
        (lambda: with_manifest(created_ns=10**30), "date"),
        (lambda: with_manifest(theft={"threshold": 0.1}), "alone"),
        (lambda: with_manifest(format=1, calendar={"hours": {"fire": [1]}}), "hour and month"),
        (lambda: with_manifest(format=2, priors={"counts": {"fire": -1}}), "base rates"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(make, message):
    with pytest.raises(InputError, match=f"^set.fcps: .*{message}"):
        parse_parameter_set(make(), "set.fcps")


def test_a_set_that_needs_a_later_feature_is_refused():
    bundled = bundled_parameter_set()
    later = replace(bundled, inputs=(replace(bundled.inputs[0], name="x.y"), *bundled.inputs[1:]))
    with pytest.raises(InputError, match=r"'x\.y'; upgrade"):
        parse_parameter_set(later.to_bytes(), "set.fcps")


def test_any_damaged_byte_gives_our_error_or_the_same_set():
    random = np.random.default_rng(0)
    # The zip's own records lie at the two ends.
    for position in [*range(60), *range(-260, 0), *random.integers(len(BUNDLED), size=20)]:
        data = bytearray(BUNDLED)
        data[position] ^= int(random.integers(1, 256))
        try:
            assert parse_parameter_set(bytes(data), "x").id == bundled_parameter_set().id
        except InputError as error:
            assert error.source == "x"


def test_the_self_test_notices_a_wrong_or_broken_network():
    bundled = bundled_parameter_set()
    with pytest.raises(InputError, match="does not give the stored answers"):
        replace(bundled, calibration=replace(bundled.calibration, temperature=9.0)).self_test()
    with pytest.raises(InputError, match="does not run here"):
        replace(bundled, network=b"not onnx").self_test()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.fcps: cannot read"):
        load_parameter_set(tmp_path / "gone.fcps")


def test_running_a_set_imports_nothing_of_training():
    program = (
        "import sys, faultcause.models.classifier, faultcause.models.parameter_set as p;"
        "p.bundled_parameter_set().self_test();"
        "print({'torch', 'onnx', 'scipy', 'pandas', 'mlflow'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert result.stdout.strip() == "set()"
