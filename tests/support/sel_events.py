"""SEL text events in the layouts of the relay families, written out longhand."""

import math

# Header, then the format of one row. {i} and {v} are the three currents and voltages.
LAYOUTS = {
    "221": (
        "MILL ROAD          Date: 3/4/21      Time: 05:06:07.250\n\nFID=SEL-221F-R400-V656\n\n"
        "         Currents              Voltages      MHO  Outs  Ins\n"
        "          (amps)                 (kV)\n"
        " IPOL   IR   IA   IB   IC   VA   VB   VC  ABC  TCA  DP5\n\n",
        "    0    0{i}{v}  ...  ...  ..*",
    ),
    "251": (
        "MILL ROAD          Date: 3/4/21      Time: 05:06:07.250\n\nFID=SEL-251-R400-V656\n\n"
        "   Currents        Voltages      P   Q   N  Out  In\n    A pri           V pri\n"
        "   IR   IA   IB   IC   VA   VB   VC  51L 510 51L 13A 135\n\n",
        "    0{i}{volts}  ... ... ... ... ..B",
    ),
    "351": (
        "FEEDER 7           Date: 03/04/21    Time: 05:06:07.250\nMILL ROAD\n\n"
        "FID=SEL-351-7-R300     CID=1A2B\n                                    Out  In\n"
        "     Currents (Amps Pri)      Voltages (kV Pri)      1357 135\n"
        "   IA   IB   IC   IN   VA   VB   VC Vdc  Freq 246A 246\n",
        "{i}    0{v} 125 60.00{mark}1... b..",
    ),
    "421": (
        "Relay 1            Date: 03/04/2021  Time: 05:06:07.250\n"
        "MILL ROAD          Serial Number: 1234\n\nFID=SEL-421-R100   Event Number = 10007\n\n"
        "     Currents (Amps Pri)      Voltages (kV Pri)\n"
        "   IA   IB   IC   IG   VA   VB   VC  V1mem\n",
        "{i}    0{v}    1.0{mark}",
    ),
    "501": (
        "FEEDER 7           Date: 03/04/21    Time: 05:06:07.250\nMILL ROAD\n\n"
        "FID=SEL-501-R100\n      Amps Pri       Relay X\n  IRX   IAX   IBX   ICX  111 TAL\n\n",
        "    0{i}{mark}p.. ...",
    ),
    "751": (
        "SEL-751A           Date: 03/04/2021  Time: 05:06:07.250\nMILL ROAD\n\n"
        "Serial Number=1234\nFID=SEL-751A-R400    CID=1A2B\n\n"
        "     Currents (A Pri)      Voltages (V Pri)\n"
        "   IA   IB   IC   IN   VA   VB   VC   VDC  FREQ\n",
        "{i}  0.0{volts}  48.0 60.0{mark}",
    ),
}
SUMMARY = "Event: BG T   Location: 20.00   Frequency: 60.00\n\nDATE_F = MDY   LL = 80.00\n"


def event_text(family="351", cycles=8, per_cycle=4, summary=SUMMARY):
    """20 kV to earth and 100 A, until the trigger at 4 cycles brings 15 kA on each phase."""
    header, layout = LAYOUTS[family]
    lines = []
    for row in range(cycles * per_cycle):
        if row % per_cycle == 0:
            lines.append(f"[{row // per_cycle + 1}]" if family in ("351", "421", "751") else "")
        waves = [math.cos(math.tau * (row / per_cycle - phase / 3)) for phase in range(3)]
        amps = 100 if row < 4 * per_cycle else 15_000
        lines.append(
            layout.format(
                i="".join(f"{amps * wave:6.0f}" for wave in waves),
                v="".join(f"{20 * wave:7.1f}" for wave in waves),
                volts="".join(f"{20e3 * wave:7.0f}" for wave in waves),
                mark={4 * per_cycle: ">", 5 * per_cycle: "*"}.get(row, " "),
            )
        )
    return header + "\n".join(lines) + "\n\n" + summary
