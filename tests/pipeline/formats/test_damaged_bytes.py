"""Any bytes give a sound record or an InputError."""

import gc
import random
import warnings

import numpy as np
import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import read_header, read_record
from support.damage import damage
from support.records import binary_rows, cev_text, cfg_text
from support.sel_events import event_text

ASCII = "".join(f"{n + 1},{n * 1000},{n * n - 50},{n % 2}\r\n" for n in range(20)).encode()
BINARY = binary_rows("hH", *((n * n - 50, n % 2) for n in range(20)))


def cfg(data_type, *rates):
    return cfg_text(status=["1,TRIP,,,0"], sampling=["50", *rates], data_type=data_type).encode()


SAMPLES = {
    "ascii": {"a.cfg": cfg("ASCII", "2", "1000,12", "500,20"), "a.dat": ASCII},
    "binary": {"a.cfg": cfg("BINARY", "0", "0,20"), "a.dat": BINARY},
    "cff": {
        "a.cff": b"--- file type: CFG ---\n%b--- file type: DAT ASCII ---\n%b"
        % (cfg("ASCII", "1", "1000,20"), ASCII)
    },
    "cev": {"a.cev": cev_text(cycles=4).encode()},
    "eve": {"a.eve": event_text(cycles=4).encode()},
    "csv": {
        "a.csv": b"time_ms;IA (kA);TRIP\n" + b"".join(b"%d;1,%d;0\n" % (n, n) for n in range(9))
    },
}


@pytest.fixture(scope="module", autouse=True)
def _no_earlier_garbage():
    """A socket that another test left open would warn whenever it is collected, and fail these."""
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files(tmp_path, kind):
    chance, files, outcomes = random.Random(kind), SAMPLES[kind], set()
    for _ in range(300):
        victim = chance.choice(list(files))
        for name, content in files.items():
            (tmp_path / name).write_bytes(damage(content, chance) if name == victim else content)
        try:
            record = read_record(tmp_path / next(iter(files)))
            read_header(record.source)
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert record.time_s[0] == 0
        assert (np.diff(record.time_s) > 0).all()
        assert np.isfinite(record.duration_s)
        for channel in (*record.analog, *record.status):
            assert channel.values.shape == record.time_s.shape
            assert not np.isinf(channel.values).any()
    assert outcomes == {"read", "refused"}
