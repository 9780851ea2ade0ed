"""Small orbit files of every format, all of one made-up constellation, written without the readers' help."""

import json
import math
from datetime import datetime, timedelta

import numpy as np
import pytest

from orbits import GpsTime, load
from tests.files import fresh

MOTION = math.sqrt(3.986005e14) / 5153.6**3


class Samples:
    start = GpsTime(2243, 0.0)  # Sunday 2023-01-01, so that the day before is another week and year
    span = (0, 6 * 3600)

    def __init__(self, folder):
        self.folder = folder

    def write(self, content, name="sample"):
        path = fresh(self.folder / name)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def load(self, *contents, span=None, start=None, **options):
        paths = [self.write(content, f"file{at}") for at, content in enumerate(contents)]
        return load(paths, start or self.start, span or self.span, **options)

    @staticmethod
    def elements(prn, time_s):
        """Node at the week's start, mean anomaly and seconds of week."""
        weeks, tow_s = divmod(time_s, 604800)
        node = math.remainder(prn - 7.2921151467e-5 * 604800 * weeks, math.tau)
        return node, math.remainder(0.7 * prn + MOTION * time_s, math.tau), tow_s

    def record(self, prn, time_s, version=3, *, orbit=None, ahead_m=0.0, health=0, sent_s=None, system="G"):
        node, mean, toe = self.elements(orbit or prn, time_s)
        sent = toe - 7200 if sent_s is None else toe - time_s + sent_s
        rows = [
            [1e-4 + 1e-12 * time_s, 1e-12, 0],
            [1, 0, 0, mean + ahead_m / 5153.6**2],
            [0, 0.01, 0, 5153.6],
            [toe, 0, node, 0],
            [0.96, 0, 0.5, 0],
            [0, 1, 2243 + time_s // 604800, 0],
            [2, health, 0, 1],
            [sent, 4],
        ]
        date = datetime(2023, 1, 1) + timedelta(seconds=time_s)
        first = (
            f"{prn:2} {date:%y %m %d %H %M} {date.second:4.1f}"
            if version == 2
            else f"{system}{prn:02} {date:%Y %m %d %H %M %S}"
        )
        starts = [first] + ["   " if version == 2 else "    "] * 7
        text = "".join(s + "".join(f"{v:19.12E}" for v in row) + "\n" for s, row in zip(starts, rows, strict=True))
        return f"> EPH {system}{prn:02} LNAV\n" * (version == 4) + text

    def rinex(self, records=None, version=3):
        if records is None:
            records = [self.record(prn, 7200 * k, version) for k in range(4) for prn in (1, 2, 3)]
        first = f"{version:9.2f}{'':11}{'N: GNSS NAV DATA':20}{'M: MIXED' * (version > 2):20}RINEX VERSION / TYPE\n"
        return first + f"{'':60}END OF HEADER\n" + "".join(records)

    def yuma(self, week=2243 - 2048, time_s=0):
        text = ""
        for prn in (1, 2, 3):
            node, mean, toa = self.elements(prn, time_s)
            text += (
                f"******** Week {week} almanac for PRN-{prn:02} ********\nID: {prn:02}\nHealth: 000\n"
                f"Eccentricity: 0.1E-001\nTime of Applicability(s): {toa}\nOrbital Inclination(rad): 0.96\n"
                f"Rate of Right Ascen(r/s): 0.0\nSQRT(A)  (m 1/2): 5153.6\nRight Ascen at Week(rad): {node}\n"
                f"Argument of Perigee(rad): 0.5\nMean Anom(rad): {mean}\n"
                f"Af0(s): 1e-4\nAf1(s/s): 1e-12\nweek: {week}\n\n"
            )
        return text

    def sem(self):
        text = "3 CURRENT.ALM\n 195 0\n"
        for prn in (1, 2, 3):
            node, mean, _ = (angle / math.pi for angle in self.elements(prn, 0))
            text += f"\n{prn}\n60\n0\n0.01 {0.96 / math.pi - 0.3} 0\n"
            text += f"5153.6 {node} {0.5 / math.pi}\n{mean} 1e-4 1e-12\n0\n9\n"
        return text

    def sp3(self, first_s=0, epochs=25, scale="GPS", lead_s=0):
        time_s = first_s + 900.0 * np.arange(epochs)
        truth = self.load(self.yuma())
        text = f"#cP2023  1  1  0  0  0.00000000 {epochs:7} ORBIT IGS14 HLM  IGS\n%c G  cc {scale} ccc\n"
        for t in time_s:
            text += f"*  {datetime(2023, 1, 1) + timedelta(seconds=t + lead_s):%Y %m %d %H %M %S}.00000000\n"
            for prn in truth.prns:
                values = [*truth.state(prn, t)[0][0] / 1e3, 100 + 1e-6 * t]
                text += f"PG{prn:02}" + "".join(f"{value:14.6f}" for value in values) + "\n"
        return text + "EOF\n"

    @staticmethod
    def tle(name="GPS BIIR-2  (PRN 13)", number=24876, motion=2.00565068, day=1.25):
        lines = (
            f"1 {number:05}U 97035A   23{day:012.8f}  .00000008  00000-0  00000+0 0  999",
            f"2 {number:05}  55.4542 187.2106 0039246  63.0277 297.4033 {motion:11.8f}16624",
        )
        sums = [(sum(map(int, filter(str.isdigit, line))) + line.count("-")) % 10 for line in lines]
        return f"{name}\n{lines[0]}{sums[0]}\n{lines[1]}{sums[1]}\n"

    @staticmethod
    def omm(form, **changes):
        keys = {"OBJECT_NAME": "GPS BIIR-2  (PRN 13)", "EPOCH": "2023-01-01T06:00:00.000", "MEAN_MOTION": 2.00565068}
        keys |= {"ECCENTRICITY": 0.0039246, "INCLINATION": 55.4542, "RA_OF_ASC_NODE": 187.2106}
        keys |= {"ARG_OF_PERICENTER": 63.0277, "MEAN_ANOMALY": 297.4033, "NORAD_CAT_ID": 24876, **changes}
        tags = "".join(f"<{key}>{value}</{key}>\n" for key, value in keys.items())
        return {
            "csv": ",".join(keys) + "\n" + ",".join(map(str, keys.values())) + "\n",
            "json": json.dumps([keys], indent=1),
            "xml": f'<?xml version="1.0"?>\n<ndm><omm>\n<body><segment>\n{tags}</segment></body></omm></ndm>\n',
            "kvn": "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in keys.items()),
        }[form]

    def text(self, form):
        if form.startswith("rinex"):
            return self.rinex(version=int(form[-1]))
        return self.omm(form) if form in ("csv", "json", "xml", "kvn") else getattr(self, form)()

    def positions(self, constellation, time_s=(0.0, 1234.5, 3600.0, 20_000.0)):
        return np.array([constellation.state(prn, time_s)[0] for prn in constellation.prns])


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    return Samples(tmp_path_factory.mktemp("orbits"))


@pytest.fixture(
    scope="session", params=["yuma", "sem", "rinex2", "rinex3", "rinex4", "sp3", "tle", "csv", "json", "xml", "kvn"]
)
def sample_text(request, samples):
    return samples.text(request.param)


@pytest.fixture(scope="session")
def do229():
    return load("do229", GpsTime(703, 0), (0, 86_400))
