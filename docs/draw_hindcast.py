"""Draws figures/nist_waas.png: real bursts of self-interference, beside what the hindcast predicts.

    python docs/draw_hindcast.py NIST00USA_R_20230010000_01D_30S_MO.crx.gz

The file is the public day 2023-01-01 of the IGS station NIST00USA, which the National Institute of Standards and
Technology operates. It is not part of this repository.
"""

import argparse
from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import simcore
from simcore.report.style import PAGE_WIDTH_IN, RED, styled

FIGURE = Path(__file__).parent / "figures" / "nist_waas.png"
SHOWN_MINUTES = 35
LEAST_PEAK_M = 1.0


def draw_burst(axes: Axes, burst: xr.Dataset) -> None:
    """Draw one victim's measured and predicted code error around a meeting."""
    middle_s, prn = burst.event_time_s.item(), burst.event_prn.item()
    shown = burst.sel(prn=prn, time_s=slice(middle_s - 60 * SHOWN_MINUTES, middle_s + 60 * SHOWN_MINUTES))
    minutes = (shown.time_s - middle_s) / 60
    axes.plot(minutes, shown.measured_code_error_m, ".-", color="0.35", linewidth=0.6, markersize=3, label="measured")
    axes.plot(minutes, shown.fitted_code_error_m, color=RED, linewidth=1.2, label="predicted")
    hour, minute = divmod(round(middle_s / 60), 60)
    title = f"{hour:02}:{minute:02}, PRN {prn} disturbed by PRN {burst.event_interferer_prn.item()}"
    axes.set_title(title, fontsize=9, loc="left", pad=2)
    axes.set(xlabel="Minutes from the meeting of the two Dopplers", ylabel="Code error (m)", xmargin=0)
    axes.label_outer()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("observations", help="NIST's RINEX file")
    study = {"files": {"NIST": parser.parse_args().observations}, "systems": ["sbas"]}
    result = simcore.compute(studies={"hindcast": study})["hindcast"].to_dataset().isel(receiver=0)
    # Each meeting is listed for both of its satellites. The lower PRN is shown, so that the fit plays no part.
    wanted = (result.event_predicted_peak_m > LEAST_PEAK_M) & (result.event_prn < result.event_interferer_prn)
    bursts = result.isel(event=wanted).sortby("event_time_s")
    with styled():
        figure = Figure(figsize=(PAGE_WIDTH_IN, 3.9), layout="constrained")
        panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
        for index, axes in enumerate(panels):
            draw_burst(axes, bursts.isel(event=index))
        figure.suptitle("Real self-interference between WAAS satellites", x=0.01, ha="left", fontsize=11)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="upper right", ncols=2, frameon=False, borderpad=0)
        credit = "Data: IGS station NIST00USA, National Institute of Standards and Technology, 2023-01-01."
        figure.supxlabel(f"{credit} Loop and spacing are fitted.", x=0.01, ha="left", fontsize=8, color="0.3")
        figure.savefig(FIGURE, dpi=130)


if __name__ == "__main__":
    main()
