"""Recordings made from the orbits alone, and plain writers that share no code with the readers."""

import math
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

import orbits
from simcore.recordings import Observations

C = 299_792_458.0
WAVELENGTH = C / 1_575_420_000
START = orbits.GpsTime(2300, 21_000.0)
SITE = orbits.Site(-25.1, 2.0, 10.0)
SKY = orbits.load("do229", START, (0, 1))


def record(site=SITE, seconds=420, rate_hz=1.0, sigma_m=0.2, seed=0, clock_s=None, first_s=0.0):
    """What a receiver whose clock is `clock_s(time_s)` ahead measures, with a random walk of that clock added."""
    rng = np.random.default_rng(seed)
    time_s = first_s + np.arange(round(seconds * rate_hz)) / rate_hz
    ahead_s = np.cumsum(rng.normal(0, 1e-9, len(time_s))) + (0 if clock_s is None else clock_s(time_s))
    prns = np.array(SKY.prns)[orbits.observe(SKY, SITE, [0.0]).elevation_deg[:, 0] > 10]
    view = orbits.observe(SKY, site, time_s - ahead_s, prns)
    range_m = view.pseudorange_m + C * ahead_s
    whole_m = WAVELENGTH * rng.integers(-(10**6), 10**6, (len(prns), 1))
    return Observations(
        epoch=START,
        time_s=time_s,
        prns=tuple(prns.tolist()),
        pseudorange_m=range_m + rng.normal(0, sigma_m, range_m.shape),
        carrier_m=range_m + whole_m + rng.normal(0, 0.002, range_m.shape),
        doppler_hz=view.doppler_hz,
        cn0_dbhz=np.full(range_m.shape, 45.0),
        slip=np.zeros(range_m.shape, bool),
        half_cycle=np.zeros(range_m.shape, bool),
        position_m=tuple(site.position_m),
    )


def only(observations, epochs):
    names = ("time_s", "pseudorange_m", "carrier_m", "doppler_hz", "cn0_dbhz", "slip", "half_cycle")
    return replace(observations, **{name: getattr(observations, name)[..., epochs] for name in names})


def moment(time_s):
    return datetime(1980, 1, 6) + timedelta(weeks=START.week, seconds=START.tow_s + float(time_s))


def label(content, name):
    return f"{content:60}{name}\n"


def rinex(observations, version=3, missing="", kinds="CLDS"):
    o = observations
    values = {"C": o.pseudorange_m, "L": o.carrier_m / WAVELENGTH, "D": o.doppler_hz, "S": o.cn0_dbhz}
    text = label(
        f"{'2.11' if version == 2 else f'{version}.00':>9}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE"
    )
    text += label("".join(f"{x:14.4f}" for x in o.position_m), "APPROX POSITION XYZ")
    if version == 2:
        text += label(f"{len(kinds):6}" + "".join(f"    {kind}1" for kind in kinds), "# / TYPES OF OBSERV")
    else:
        text += label(f"G{len(kinds):5}" + "".join(f" {kind}1C" for kind in kinds), "SYS / # / OBS TYPES")
    first = moment(o.time_s[0])
    text += label(f"{first:  %Y    %m    %d    %H    %M   %S.%f}0     GPS", "TIME OF FIRST OBS")
    lines = [text + label("", "END OF HEADER")]
    names, flags = [f"G{prn:02}" for prn in o.prns], (o.slip + 2 * o.half_cycle).tolist()
    values = {kind: values[kind].tolist() for kind in kinds}
    for at, time_s in enumerate(o.time_s):
        if version == 2:
            lines.append(f"{moment(time_s): %y %m %d %H %M %S.%f}0  0{len(names):3}{''.join(names)}\n")
        else:
            lines.append(f"{moment(time_s):> %Y %m %d %H %M %S.%f}0  0{len(names):3}\n")
        for row, name in enumerate(names):
            line, lli = name if version > 2 else "", flags[row][at]
            for kind in kinds:
                value = values[kind][row][at]
                line += (
                    f"{missing:>14}  " if math.isnan(value) else f"{value:14.3f}{lli if lli and kind == 'L' else ' '} "
                )
            lines.append(line.rstrip() + "\n")
    return "".join(lines)


def table(observations):
    o = observations
    rows = ["gps_week,tow_s,prn,pseudorange_m,carrier_m,cn0_dbhz"]
    for at, time_s in enumerate(o.time_s):
        for row, prn in enumerate(o.prns):
            cells = (f"{values[row, at]:.3f}" for values in (o.pseudorange_m, o.carrier_m, o.cn0_dbhz))
            rows.append(f"{START.week},{START.tow_s + time_s:.3f},{prn},{','.join(cells)}")
    return "\n".join(rows) + "\n"


def assert_same(read, expected, atol=6e-4):
    assert read.prns == expected.prns
    np.testing.assert_allclose(read.time_s + (read.epoch - expected.epoch), expected.time_s, rtol=0, atol=1e-6)
    np.testing.assert_allclose(read.pseudorange_m, expected.pseudorange_m, rtol=0, atol=atol)
    np.testing.assert_allclose(read.carrier_m, expected.carrier_m, rtol=0, atol=atol)
