"""The paper's event, seen by a receiver that we did not write.

    python validation/gnss_sdr.py [FIGURE]

Writes 100 s of samples around the crossover, with every satellite in view, and has GNSS-SDR acquire, track and decode
them. Its code error is then held against the correlator model behind the same loop, and against our own receiver on the
same file. Needs Debian's `gnss-sdr` (0.0.17), 2 GB in the temporary folder and about 3 CPU-minutes. Exits 1 on a miss.
"""

import re
import resource
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S, Site
from simcore.jobs import build_job
from simcore.recordings.iq import track_file
from simcore.scenario import parse_scenario
from simcore.signals.iq.synthesis import Synthesiser
from simcore.signals.local import first_order
from simcore.signals.measure import measure
from simcore.signals.noise import CODE, tap_sigma
from simcore.signals.shapes import Autocorrelation
from simcore.station.scene import find_prns_in_view

FIGURE = Path(__file__).resolve().parent.parent / "docs" / "figures" / "gnss_sdr.png"
RECEIVER, PAIR, CN0_DBHZ = "north200", (3, 13), (41.3, 51.3)
SPACING_CHIPS, DLL_HZ = 0.1, 0.5
SETTLING_S = 15

# Every output that could use the network is off, whatever its default.
CONFIGURATION = """[GNSS-SDR]
GNSS-SDR.internal_fs_sps={rate}
GNSS-SDR.telecommand_enabled=false
GNSS-SDR.SUPL_gps_enabled=false
Monitor.enable_monitor=false
AcquisitionMonitor.enable_monitor=false
TrackingMonitor.enable_monitor=false
NavDataMonitor.enable_monitor=false
PVT.enable_monitor=false
PVT.enable_monitor_ephemeris=false
PVT.flag_rtcm_server=false
PVT.flag_rtcm_tty_port=false
PVT.flag_nmea_tty_port=false

SignalSource.implementation=File_Signal_Source
SignalSource.filename={samples}
SignalSource.item_type=ibyte
SignalSource.sampling_frequency={rate}
SignalSource.samples={items}
SignalConditioner.implementation=Signal_Conditioner
DataTypeAdapter.implementation=Ibyte_To_Complex
InputFilter.implementation=Pass_Through
Resampler.implementation=Pass_Through

Channels_1C.count={channels}
Channels.in_acquisition={channels}
{satellites}
Acquisition_1C.implementation=GPS_L1_CA_PCPS_Acquisition
Acquisition_1C.pfa=0.00001
Acquisition_1C.max_dwells=10
Acquisition_1C.doppler_max=5000
Acquisition_1C.doppler_step=125
Acquisition_1C.blocking=true

Tracking_1C.implementation=GPS_L1_CA_DLL_PLL_Tracking
Tracking_1C.early_late_space_chips={half_spacing}
Tracking_1C.pll_bw_hz=25
Tracking_1C.enable_fll_pull_in=true
Tracking_1C.fll_bw_hz=10
Tracking_1C.dll_bw_hz={dll_hz}
Tracking_1C.dll_filter_order=1
Tracking_1C.carrier_aiding=true
Tracking_1C.dump={dump}
Tracking_1C.dump_mat=false
Tracking_1C.dump_filename=./tracking
TelemetryDecoder_1C.implementation=GPS_L1_CA_Telemetry_Decoder
Observables.implementation=Hybrid_Observables

PVT.implementation=RTKLIB_PVT
PVT.positioning_mode=Single
PVT.iono_model=OFF
PVT.trop_model=OFF
PVT.elevation_mask=5
PVT.output_rate_ms=500
PVT.display_rate_ms=500
PVT.output_enabled=false
"""
# One record of a tracking dump. `remainder` is the fraction of a sample by which the next code period starts later.
DUMP = np.dtype(
    [("taps", "7<f4"), ("sample", "<u8"), ("loops", "11<f4"), ("remainder", "<f4"), ("spare", "<f8"), ("prn", "<u4")]
)


def paper_event(path, sample_rate_hz, bandwidth_hz, from_s, to_s):
    """The `iq` study of the paper's event, and its scene with the rest of the sky added."""
    options = {"pair": PAIR, "code_offset_chips": "worst", "carrier_phase_deg": "worst"}
    recording = {"path": str(path), "datatype": "ci8", "from_s": from_s, "to_s": to_s}
    scenario = {
        "seed": 1,
        "constellation": {"source": "do229"},
        "start": {"week": 703, "tow_s": 20990.895},
        "duration_s": 600,
        "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
        "receivers": {RECEIVER: {"north_m": 200}},
        "signals": {"cn0_dbhz": dict(zip(PAIR, CN0_DBHZ, strict=True)), "bandwidth_hz": bandwidth_hz},
        "tracking": {"spacing_chips": SPACING_CHIPS, "loop_bandwidth_hz": DLL_HZ},
        "studies": {"iq": {**options, "sample_rate_hz": sample_rate_hz, "sigmf": recording}},
    }
    study = build_job(parse_scenario(scenario)).studies["iq"]
    in_view = find_prns_in_view(study.setup.sky, (from_s, to_s))
    prns = tuple(prn for prn in in_view if prn not in in_view.under_mask)
    return study, replace(study.setup.scene, prns=prns, tracked=prns)


def run_gnss_sdr(samples, sample_rate_hz, prns, *, seconds=0, dump=False):
    """What it prints, and its CPU seconds. It runs in the samples' folder, and leaves its files there."""
    settings = CONFIGURATION.format(
        rate=round(sample_rate_hz),
        samples=samples.name,
        items=round(2 * seconds * sample_rate_hz),
        channels=len(prns),
        satellites="\n".join(f"Channel{channel}.satellite={prn}" for channel, prn in enumerate(prns)),
        half_spacing=SPACING_CHIPS / 2,
        dll_hz=DLL_HZ,
        dump=str(dump).lower(),
    )
    (samples.parent / "receiver.conf").write_text(settings)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = ["gnss-sdr", "--config_file=receiver.conf", "--log_dir=.", "--keyboard=false"]
    done = subprocess.run(
        command, cwd=samples.parent, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=1800
    )
    if done.returncode:
        sys.exit(f"gnss-sdr failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return done.stdout, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def their_errors(folder, source, first_s, prn):
    """When each code period began by GNSS-SDR's loop, and by how many metres that was late."""
    records = np.fromfile(folder / f"tracking{source.scene.prns.index(prn)}.dat", DUMP)
    time_s = first_s + (records["sample"] + records["remainder"].astype(float)) / source.sample_rate_hz
    sent_s = source.arrivals(time_s).sent_s[source.scene.prns.index(prn)]
    return time_s, SPEED_OF_LIGHT_M_S * (sent_s - np.round(sent_s, 3))


def their_loop(design, prn):
    """Its discriminator is scaled for a triangular peak. On a rounded one the gain is lower, and the loop narrower."""
    peak = Autocorrelation(prn, design.bandwidth_hz)
    gain = peak.gain(SPACING_CHIPS) / (2 * float(peak(SPACING_CHIPS / 2))) * (1 - SPACING_CHIPS / 2)
    return replace(design, loop_bandwidth_hz=DLL_HZ * gain)


def our_errors(observations, source, first_s, prn, design):
    """Our receiver's independent measurements, behind the same loop."""
    row = observations.prns.index(prn)
    measured = np.isfinite(observations.pseudorange_m[row])
    time_s = first_s + observations.time_s[measured]
    delay_s = source.scene.paths(RECEIVER, time_s).code_delay_s[source.scene.prns.index(prn)]
    late_s = observations.pseudorange_m[row, measured] / SPEED_OF_LIGHT_M_S - delay_s
    return time_s, first_order(SPEED_OF_LIGHT_M_S * (late_s - np.round(late_s, 3)), design.loop_gain)


def decoded(printed, scene):
    """The satellites whose five subframes passed its parity check, and how far each of its fixes is from the truth."""
    subframes = set(re.findall(r"subframe (\d) from satellite GPS PRN (\d+)", printed))
    whole = [prn for prn in scene.prns if all((str(n), f"{prn:02}") in subframes for n in range(1, 6))]
    fixes = re.findall(r"Lat = (\S+) \[deg\], Long = (\S+) \[deg\], Height = (\S+) \[m\]", printed)
    return whole, np.array([scene.receivers[RECEIVER].local_m(Site(*map(float, fix))) for fix in fixes]).reshape(-1, 3)


def draw(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.6), layout="constrained")
    for axes, (prn, (time_s, theirs_m, ours_m, model_m)) in zip(
        figure.subplots(2, sharex=True), curves.items(), strict=True
    ):
        axes.plot(time_s, theirs_m, color="#E69F00", linewidth=2.2, label="GNSS-SDR")
        axes.plot(time_s, ours_m, color="#0072B2", linewidth=0.6, label="our receiver, same file")
        axes.plot(time_s, model_m, color="black", linewidth=1.1, label="correlator model, no noise")
        axes.set(ylabel=f"Code error of PRN {prn} (m)", xlim=time_s[[0, -1]])
        axes.grid(alpha=0.3)
    axes.set_xlabel("Time after the start (s)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=120)


def main(folder, figure_path):
    first_s, last_s = 395, 495
    study, scene = paper_event(folder / "event", 10e6, 8e6, first_s, last_s)
    band, target = study.band, study.recordings.targets[RECEIVER]
    study.recordings.write(scene, band, "paper")
    printed, _ = run_gnss_sdr(target.data, band.sample_rate_hz, scene.prns, dump=True)
    whole, fixes_m = decoded(printed, scene)
    print(f"Subframes 1 to 5 decoded from {len(whole)} of {len(scene.prns)} satellites: PRN {whole}")
    off_m = np.linalg.norm(fixes_m.mean(axis=0)) if len(fixes_m) else np.inf
    print(f"The mean of {len(fixes_m)} fixes from the decoded ephemerides is {off_m:.2f} m from the antenna")
    passed = set(PAIR) <= set(whole) and off_m < 10

    (observations,) = track_file(target.meta, spacings_chips=[SPACING_CHIPS])
    source, curves = Synthesiser(scene, RECEIVER, band.sample_rate_hz, band.bandwidth_hz), {}
    for prn, cn0_dbhz in zip(PAIR, CN0_DBHZ, strict=True):
        design = their_loop(study.setup.sampler.design, prn)
        numbers = np.arange((first_s + SETTLING_S) * 50, (last_s - 1) * 50)
        time_s = numbers * design.integration_s
        model = measure(replace(scene, tracked=(prn,)), RECEIVER, design, numbers[0], len(numbers))
        model_m = model.code_interference_m[0]
        theirs_m = np.interp(time_s, *their_errors(folder, source, first_s, prn))
        ours_m = np.interp(time_s, *our_errors(observations, source, first_s, prn, design))
        curves[prn] = time_s, theirs_m, ours_m, model_m

        # The share of the loop's outputs that are independent.
        share = 2 * design.loop_bandwidth_hz * design.integration_s
        noise_m = design.sigmas(prn)[CODE] * tap_sigma(cn0_dbhz, design.integration_s) * np.sqrt(share)
        scale, apart_m = theirs_m @ model_m / (model_m @ model_m), np.sqrt(np.mean((theirs_m - model_m) ** 2))
        sigma = noise_m / np.sqrt(model_m @ model_m * share)
        print(
            f"PRN {prn}: loop of {design.loop_bandwidth_hz:.2f} Hz; predicted peak {np.abs(model_m).max():.2f} m; "
            f"GNSS-SDR sees {scale:.3f} +- {1.96 * sigma:.3f} (95%) times the prediction, and is {apart_m:.2f} m rms "
            f"from it (predicted noise {noise_m:.2f} m) and {np.sqrt(np.mean((theirs_m - ours_m) ** 2)):.2f} m rms "
            "from our receiver"
        )
        passed &= abs(scale - 1) < 0.05 + 3 * sigma and apart_m < 1.5 * noise_m
    draw(curves, figure_path)
    print("Passed" if passed else "FAILED")
    return passed


if __name__ == "__main__":
    if not shutil.which("gnss-sdr"):
        sys.exit("gnss-sdr is not installed. On Debian or Ubuntu: apt install gnss-sdr")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(Path(scratch), sys.argv[1] if len(sys.argv) > 1 else FIGURE) else 1)
