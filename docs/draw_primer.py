"""Draws the primer's figure, figures/primer.png, from the product's own models: `python docs/draw_primer.py`."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcore.report.style import BLUE, GREEN, PAGE_WIDTH_IN, RED, styled
from simcore.signals import ca_code, cross_correlation, simulate_pair

FIGURE = Path(__file__).parent / "figures" / "primer.png"
VICTIM, INTERFERER = 3, 13
DWELL_HZ = 0.1
SHOWN_FROM_S = 300
ARROW = {"arrowstyle": "->", "color": "0.25"}


def simulate_event() -> xr.Dataset:
    """Return the last minutes of the paper's event at its worst, with no noise and no data bits."""
    event = simulate_pair(
        VICTIM,
        INTERFERER,
        start={"week": 703, "tow_s": 20990.895},
        duration_s=600,
        lat_deg=-25.0999,
        lon_deg=2.0,
        cn0_dbhz={VICTIM: 41.3, INTERFERER: 51.3},
        code_offset_chips="worst",
        carrier_phase_deg=140,
        nav_data="constant",
        loop_bandwidth_hz=None,
        rate_hz=50,
        noise=False,
    )
    return event.sel(time_s=slice(SHOWN_FROM_S, None))


def draw_cross_correlation(axes: Axes) -> None:
    """Draw the first stretch of code offsets that has a steepest chip in its middle and two flat chips before it."""
    percent = 100 * cross_correlation(VICTIM, INTERFERER).real
    slopes = np.abs(np.diff(percent))
    steep = next(
        chip
        for chip in np.flatnonzero(np.isclose(slopes, slopes.max()))
        if chip >= 10 and np.allclose(slopes[chip - 7 : chip - 5], 0)
    )
    chips = np.arange(steep - 10, steep + 11)
    axes.plot(chips, percent[chips], color=BLUE)
    axes.plot([steep, steep + 1], percent[steep : steep + 2], color=RED, linewidth=3)
    middle = (steep + 0.5, percent[steep : steep + 2].mean())
    axes.annotate("steepest chip:\nlargest error", middle, (steep + 3, 7.5), arrowprops=ARROW, color=RED)
    axes.annotate("flat chip:\nalmost no error", (steep - 6, percent[steep - 6]), (steep - 10, 7.5), arrowprops=ARROW)
    axes.set(xlabel="Code offset (chips)", ylabel="Percent of a code's own peak", ylim=(-8, 12.5), xticks=chips[::5])
    axes.set_title("(a) Two codes correlate a little", loc="left")


def draw_lines(axes: Axes) -> None:
    """Draw the spectral lines of both codes, with the interferer's Doppler 0.25 kHz above the victim's."""
    khz, shift_khz = np.arange(1, 7), 0.25
    for prn, at_khz, colour, role in ((VICTIM, khz, BLUE, "victim"), (INTERFERER, khz + shift_khz, RED, "interferer")):
        percent = 100 * np.abs(np.fft.fft(ca_code(prn))[khz]) / 1023
        axes.vlines(at_khz, 0, percent, color=colour, linewidth=2.5, label=f"{role}, PRN {prn}")
    axes.annotate("", (2 + shift_khz, 4.4), (2, 4.4), arrowprops=ARROW | {"shrinkA": 0, "shrinkB": 0})
    axes.text(2.35, 4.4, "Doppler difference", va="center")
    axes.set(xlabel="Frequency above the victim's carrier (kHz)", ylabel="Amplitude (percent)", ylim=(0, 6.5))
    axes.legend(loc="upper center", ncols=2, frameon=False, borderaxespad=0)
    axes.set_title("(b) Each code is a comb of lines 1 kHz apart", loc="left")


def draw_event(doppler: Axes, errors: Axes, event: xr.Dataset) -> None:
    """Draw the Doppler difference and the errors against time, with the dwell shaded in both."""
    first_s, last_s = event.time_s[abs(event.doppler_difference_hz) <= DWELL_HZ].values[[0, -1]]
    for axes in (doppler, errors):
        axes.axvspan(first_s, last_s, color=GREEN, alpha=0.2, linewidth=0)
        axes.margins(x=0)
    doppler.plot(event.time_s, event.doppler_difference_hz, color=BLUE)
    doppler.axhline(0, color="0.25", linewidth=0.8)
    doppler.text(SHOWN_FROM_S + 3, 0.06, "the 0 kHz line")
    label = f"dwell: {last_s - first_s:.0f} s within {DWELL_HZ} Hz of the line"
    doppler.annotate(label, (last_s - 4, -0.7), (last_s + 15, -0.7), arrowprops=ARROW, va="center")
    doppler.annotate("crossover", (float(event.crossover_s), 0), (first_s - 40, 0.7), arrowprops=ARROW)
    doppler.set_ylabel("Doppler difference (Hz)")
    doppler.set_title("(c) At a crossover, the two combs slide through each other", loc="left")

    errors.plot(event.time_s, event.code_error_m, color="0.7", linewidth=0.5, label="unsmoothed error")
    errors.plot(event.time_s, event.smoothed_error_m, color=RED, linewidth=1.8, label="smoothed over 30 s")
    for limit_m, label in ((1.6, "the limit, 1.6 m"), (-1.6, None)):
        errors.axhline(limit_m, color="black", linestyle="--", linewidth=0.9, label=label)
    errors.set(xlabel="Time (s)", ylabel="Code error of the victim (m)", ylim=(-6.5, 8.5))
    errors.legend(loc="upper center", ncols=3, framealpha=1, borderaxespad=0)
    errors.set_title("(d) Smoothing removes the error while it is fast, and passes it when it is slow", loc="left")


def main() -> None:
    with styled():
        figure = Figure(figsize=(PAGE_WIDTH_IN, 7.6), layout="constrained")
        panels = figure.subplot_mosaic("ab\ncc\ndd", height_ratios=[1.1, 0.75, 1.15])
        draw_cross_correlation(panels["a"])
        draw_lines(panels["b"])
        draw_event(panels["c"], panels["d"], simulate_event())
        for name in "ab":
            panels[name].grid(visible=False)
        figure.savefig(FIGURE, dpi=130)


if __name__ == "__main__":
    main()
