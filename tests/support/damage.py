"""Random damage to a file's bytes, of the kinds that trouble parsers."""

import re

TOKENS = [
    *b"0 -1 , ,, ; \" ' . - : = [ ] {} nan inf 1e308 1e-320 99999 4294967296 true TRIG".split(),
    *(b"", b" ", b"\n", b"\r", b"\t", b"\x00", b"\x1a", b"\xff\xfe", b"\xd0", b"9" * 400),
    *("²".encode(), "٣".encode()),
]


def damage(data, chance):
    """The data after one to three changes, drawn from `chance`, a `random.Random`."""
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        end = at + chance.choice([0, 1, 1, 3, 20, 10**6])
        change = chance.randrange(5)
        if change == 0 and (fields := list(re.finditer(rb'[^\s,;="]+', data))):
            at, end = chance.choice(fields).span()
        insert = [chance.choice(TOKENS)] * 2 + [chance.randbytes(2), data[at:end] * 2, b""]
        data = data[:at] + insert[change] + data[end:]
    return data
