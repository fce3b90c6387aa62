"""Small record files written out longhand, independently of the project's writer."""

import math
import struct

from faultcause.pipeline.formats import read_record

ONE_CHANNEL = "1,IA,A,,A,1,0,0,-32767,32767,1,1,P"
START = "21/07/2020,08:15:30.250000"


def cfg_text(
    head="WEST,REF,1999",
    analog=(ONE_CHANNEL,),
    status=(),
    counts=None,
    sampling=("50", "1", "1000,3"),
    start=START,
    trigger=None,
    data_type="ASCII",
    tail=("1",),
):
    counts = counts or f"{len(analog) + len(status)},{len(analog)}A,{len(status)}D"
    lines = [head, counts, *analog, *status, *sampling, start, trigger or start, data_type, *tail]
    return "\r\n".join(lines) + "\r\n"


def save(folder, dat="1,0,10\r\n2,1000,20\r\n3,2000,30\r\n", cfg=None, **parts):
    """Write a.cfg and a.dat, and return the first."""
    for name, content in (("a.cfg", cfg or cfg_text(**parts)), ("a.dat", dat)):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "a.cfg"


def read(folder, *arguments, **parts):
    return read_record(save(folder, *arguments, **parts))


def binary_rows(layout, *rows):
    """Rows of number, time stamp and then the fields that `layout` gives as struct codes."""
    return b"".join(
        struct.pack(f"<II{layout}", n, (n - 1) * 1000, *row) for n, row in enumerate(rows, 1)
    )


def values(record, channel=0):
    """A channel as a list, with None for what is missing."""
    return [None if math.isnan(value) else value for value in record.analog[channel].values]


SEL_SETTINGS = """\
Group 1
RID   =FEEDER 7                       TID   =MILL ROAD
CTRW    := 400      PTRY    := 2000     VNOMY   := 115
Z1MAG   := 8.00     Z1ANG   := 84.00    Z0MAG   := 24.80    Z0ANG   := 78.00
ESERCMP := N        LL      := 80.00
"""


def cev_text(cycles=6, settings=SEL_SETTINGS, event="CAG T", location="20.00"):
    """A healthy 230 kV line with 100 A, at 4 samples a cycle; TRIP rises with the trigger."""
    lines = [
        '"FID"',
        '"FID=SEL-311C-R100-V0-Z001001-D20010101"',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC"',
        "3,4,2021,5,6,7,250",
        '"FREQ","SAM/CYC_A","SAM/CYC_D","NUM_OF_CYC","EVENT","LOCATION"',
        f'60.00,4,4,{cycles},"{event}",{location}',
        '"IA","IB","IC","VA(kV)","VB(kV)","VC(kV)","VDC","TRIG","52A * * TRIP * * * * * * * 50P"',
    ]
    for row in range(4 * cycles):
        waves = [math.cos(math.tau * (row / 4 - phase / 3)) for phase in range(3)]
        numbers = [f"{size * wave:.2f}" for size in (100, 132.79) for wave in waves]
        mark, bits = '">"' if row == 12 else " ", "901" if row >= 12 else "800"
        lines.append(f'{",".join(numbers)},125,{mark},"{bits}"')
    lines += ['"SETTINGS"', f'"\r\n{settings}"']
    return "".join(f'{line},"{sum(f"{line},".encode()):04X}"\r\n' for line in lines)
