"""Recordings for the hindcast: simulated ones as RINEX, and a plain writer of files with several systems and bands."""

from datetime import datetime, timedelta

import numpy as np

from simcore.jobs import run_in_process
from simcore.recordings.rinex.writing import observation_file
from simcore.recordings.simulated import observations_of, start_of

C = 299_792_458.0
FREQUENCY_HZ = {"1": 1_575_420_000.0, "2": 1_227_600_000.0, "5": 1_176_450_000.0}
PLACE = {
    "seed": 1,
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 20990.895},
    "duration_s": 600,
    "warmup_s": 0,
    "site": {"lat_deg": -25.1, "lon_deg": 2.0},
}
PAIR = {"pair": [3, 13], "code_offset_chips": "worst"}
POWERS = {"cn0_dbhz": {3: 41.3, 13: 51.3}}


def simulate(options=PAIR, **scenario):
    """An event from the correlator model, which shares no step with the prediction but its tables."""
    studies = {"event": {**options, "monitors": ["ccd"]}}
    return run_in_process({**PLACE, **scenario, "studies": studies})["event"]


def write_rinex(path, event, change=lambda observations: observations):
    path.write_text(observation_file(change(observations_of(event, "site")), start_of(event), "site"))
    return path


def hindcast(path, options=None, **scenario):
    studies = {"hindcast": {"files": {"site": str(path)}, **(options or {})}}
    return run_in_process({**scenario, "studies": studies})["hindcast"]


def estimate(result, name):
    """The low end, the value and the high end, for the first receiver and system."""
    return [float(result[name + end].values.flat[0]) for end in ("_low", "", "_high")]


def said(result, part="findings"):
    return " ".join(result.attrs["summary"][part])


def mixed_rinex(types, time_s, values, week=703):
    """RINEX 3 text. `types` is by system letter, and `values` by satellite name, type and epoch, with NaN for none."""
    lines = [f"{'     3.04           OBSERVATION DATA    M':60}RINEX VERSION / TYPE"]
    lines += [f"{f'{letter}{len(own):5} ' + ' '.join(own):60}SYS / # / OBS TYPES" for letter, own in types.items()]
    lines.append(f"{'':60}END OF HEADER")
    for k, seconds in enumerate(time_s):
        moment = datetime(1980, 1, 6) + timedelta(weeks=week, seconds=float(seconds))
        lines.append(f"> {moment:%Y %m %d %H %M}{moment.second + moment.microsecond / 1e6:11.7f}  0{len(values):3}")
        for name, own in values.items():
            numbers = (own[kind][k] if kind in own else np.nan for kind in types[name[0]])
            lines.append(name + "".join(" " * 16 if np.isnan(each) else f"{each:14.3f}  " for each in numbers).rstrip())
    return "\n".join(lines) + "\n"
