"""Tries to pass the world map's screens, which rest on tables and margins, with the envelope itself.

python -m validation.world_search tones --receivers 12 --count 400
python -m validation.world_search sites --receivers 6 --count 4
python -m validation.world_search nodes --receivers 6 --count 4

`tones` draws one pair's course, with a rise and a step in power, and then climbs from the closest. `sites` takes the
higher stretches of whole days at real places. Both give the largest share that the plain envelope has of each form, and
how far the compiled envelope lies from it. `nodes` holds a node's worst error against a whole catalogue's. The first
receiver is the default one. Each exits with 1 if the map could be more than 0.1% off.
"""

import argparse
import sys
import time
from dataclasses import dataclass, replace

import numpy as np

import orbits
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.envelope.receiver import Receiver
from simcore.envelope.tracks import Tracks
from simcore.jobs import as_scenario, build_job
from simcore.threats.listing import list_events
from simcore.threats.world_forms import Form, Forms
from simcore.threats.world_node import Surveyor
from simcore.threats.world_orbits import STEP_S
from simcore.threats.world_screen import Stretch
from simcore.threats.world_signals import Signals
from simcore.threats.world_survey import at_site

TOLERANCE = 1e-3
FORMS = "ceiling", "limited", "compiled"
DAY = {"constellation": {"source": "do229"}, "start": {"week": 703}, "duration_s": 86_400, "studies": {"world": {}}}
_USUAL_EFFORT = 150
_PRNS = 3, 7, 13, 20, 120, 193
_TONES_HZ = 0, 0, 0, 0, 1, 2, 4, 5, 12.5, 50 / 3, 25, 100 / 3, 50, 50, 100, 150, 500


def draw_receiver(rng):
    """Return a scenario's keys for a receiver and a kind of bits."""

    def pick(*values):
        return values[rng.integers(len(values))]

    return {
        "signals": {"nav_data": pick("lnav", "lnav", "lnav", "identical", "random", "constant")}
        | pick({}, {"bandwidth_hz": 8e6}, {"bandwidth_hz": 20e6}),
        "tracking": {
            "spacing_chips": pick(0.05, 0.1, 0.2),
            "discriminator": pick("early_late", "early_late", "double_delta"),
            "loop_bandwidth_hz": pick(None, 0.05, 0.25, 0.5, 1, 2, 5),
            "integration_s": pick(0.02, 0.02, 0.01, 0.001),
        },
        "monitors": {"smoothing_s": pick(10, 30, 100), "rate_hz": pick(1, 2, 5), "settle_taus": pick(1, 2, 3.6)},
    }


@dataclass(frozen=True)
class Tone:
    """One pair's course around the middle of its tracks, at which the Doppler difference is `doppler_hz`."""

    rows: tuple[int, int]
    doppler_hz: float
    rate_hz_s: float
    curvature_hz_s2: float
    late_s: float
    delay_s: float
    over_db: float
    trend_db: float
    """The change in the advantage from node to node."""
    rise: int
    flex: int
    end: int
    """The nodes, from the middle, of the victim's rise, of a step in power, and of the interferer's setting."""
    flex_db: float

    @staticmethod
    def draw(rng, satellites):
        """Return a tone that stands, turns or sweeps at a line, at a side line, or where a harmonic folds down."""
        line_khz = rng.choice([0, 0, 0, 0, 1, -1, 2, -3, 5, 8])
        tone_hz = (
            rng.choice([*_TONES_HZ, rng.uniform(0, 500)]) * rng.choice([-1, 1]) * (not line_khz or rng.random() < 0.3)
        )
        # A slow tone near another line than 0 kHz takes long to work out, and so is drawn less often.
        is_fast = line_khz and not tone_hz and rng.random() < 0.9
        rate = rng.choice([1, -1, 1, -1, is_fast]) * 10 ** rng.uniform(-1 if is_fast else -3, 0.05)
        curvature = rng.choice([0, 1, -1]) * 10 ** rng.uniform(-6, -3.6)
        return Tone(
            tuple(rng.choice(satellites, 2, replace=False).tolist()),
            1000.0 * line_khz + tone_hz,
            rate,
            curvature,
            rng.uniform(0, STEP_S),
            rng.choice([0, 0.01, *rng.uniform(-0.021, 0.021, 4), rng.uniform(0.02, 0.07)]),
            rng.uniform(-5, 17),
            rng.choice([0, rng.uniform(-0.4, 0.4)]),
            int(rng.choice([-99, rng.integers(-8, 2)])),
            int(rng.integers(-4, 3)),
            int(rng.choice([99, 99, rng.integers(-1, 4)])),
            rng.choice([0, 0, rng.uniform(-6, 6)]),
        )

    def nudge(self, rng):
        """Return a tone beside this one."""
        size = 10 ** rng.uniform(-1.5, 0)
        return replace(
            self,
            doppler_hz=self.doppler_hz + size * rng.normal(0, 0.3),
            rate_hz_s=float(np.clip(self.rate_hz_s * np.exp(size * rng.normal(0, 0.1)), -1.2, 1.2)),
            late_s=self.late_s + size * rng.normal(0, 5),
            delay_s=self.delay_s + size * rng.normal(0, 1e-3),
            over_db=self.over_db + size * rng.normal(0, 0.5),
        )

    def tracks(self, like):
        """Return tracks on which only this pair meets."""
        (victim, interferer), count = self.rows, like.delay_s.shape[1]
        node = np.arange(count) - count // 2
        time_s, arrays = STEP_S * node - self.late_s, np.zeros((5, *like.delay_s.shape))
        doppler_hz, delay_s, interfering_dbhz, tracked_dbhz, steps = arrays
        doppler_hz[interferer] = self.doppler_hz + self.rate_hz_s * time_s + self.curvature_hz_s2 * time_s**2 / 2
        delay_s[interferer] = self.delay_s - np.cumsum(doppler_hz[interferer]) * STEP_S / orbits.L1_HZ
        delay_s[interferer] += self.delay_s - delay_s[interferer, count // 2]
        # The signals last only so long that this meeting is the worst.
        arrives = (node <= min(self.end, 8)) & (node > -count // 2 + 6)
        over_db = self.over_db + self.trend_db * node.clip(-8, 8)
        over_db += np.where(node == self.flex, max(self.flex_db, 0), self.flex_db * (node > self.flex))
        interfering_dbhz[:], tracked_dbhz[:], restarts = -np.inf, np.inf, np.zeros(steps.shape, bool)
        interfering_dbhz[interferer, arrives], tracked_dbhz[victim, node >= self.rise] = over_db[arrives], 0
        interfering_dbhz[victim] = 0  # a signal that is tracked also arrives
        restarts[victim, node == self.rise], steps[interferer, node == self.end - 1] = True, 1
        steps[interferer, node == self.flex] += 1 - 10 ** (-abs(self.flex_db) / 20)
        return Tracks(like.prns, like.first_s, STEP_S, like.frame_s, *arrays[:4], restarts, steps)


def build_forms(keys, prns):
    """Return the forms for some minutes of these satellites, and the tracks that they are like."""
    scenario = as_scenario(DAY | keys)
    nothing = np.zeros((len(prns), 2 * round(scenario.monitors.smoothing_s / 6) + 30))
    like = Tracks(prns, 0.0, STEP_S, 0.8, nothing, nothing, nothing, nothing)
    return Forms(scenario, like, list(prns), 15), like


def measure_forms(forms, figure, plain_m=None):
    """Return the plain envelope's share of a stretch's ceiling and of its least limited figure, and the compiled
    envelope's relative distance from the plain one."""
    plain_m, found = plain_m or -forms.follow_plainly(figure.stretch).negative_m, np.zeros(3)
    while figure.form != Form.ENVELOPE:
        found[figure.form] = max(found[figure.form], plain_m / -figure.negative_m if plain_m < UNBOUNDED_M else 0)
        found[figure.form] += 2 * (plain_m >= UNBOUNDED_M > -figure.negative_m)
        figure = forms.refine(figure)
    found[Form.ENVELOPE] = abs(figure.negative_m + plain_m) / max(plain_m, 1e-3)
    return found


def measure_tone(forms, like, tone):
    """Return `measure_forms` for the stretch that holds a tone's peak, when the screen looks for just that figure."""
    signals = Signals.of(tone.tracks(like))
    forms.begin(signals)
    plain = forms.follow_plainly(Stretch(0.0, *tone.rows, 2, like.delay_s.shape[1] - 3, 0, 0.0, 0.0, 0.0, 0.0, 0.0))
    if not plain.negative_m:  # the interferer sets before the victim rises
        return np.zeros(3)
    node, least_m = (plain.peak[0] - like.first_s) / STEP_S, -plain.negative_m * (1 - TOLERANCE)
    forms.begin(signals)
    while not (held := [each for each in forms.take(least_m) if each.stretch.first <= node < each.stretch.stop]):
        if least_m < -plain.negative_m / 10:
            return np.array([np.inf, 0, 0])
        least_m *= 0.98
    found = measure_forms(forms, min(held), -plain.negative_m)
    if min(held).stretch.line_khz and -plain.negative_m < UNBOUNDED_M:
        # The limit of its class is now known, and lowers its ceiling.
        forms.begin(signals)
        found[Form.CEILING] = plain.negative_m / min(forms.take(least_m)).negative_m
    return found


def search_tones(rng, keys, count, prns=None):
    """Return the largest of `measure_tone` in each column over so many tones and as many steps uphill, and its tone.

    Near the other lines than 0 kHz some receivers take many times as long as the default, and so fewer are tried there.
    """
    # A ceiling holds for every kind of satellite in the sky, and so is tightest with GPS alone.
    prns = prns or _PRNS[: 4 if not keys or rng.random() < 0.7 else None]
    forms, like = build_forms(keys, prns)
    scenario = as_scenario(DAY | keys)
    receiver, nodes = Receiver.of(scenario), np.arange(like.delay_s.shape[1])
    cells = receiver.count_cells(framed=scenario.signals.nav_data_kind == "lnav")

    def measure(tone):
        doppler_hz = np.interp(
            np.arange(0, len(nodes), BIN_S / STEP_S), nodes, tone.tracks(like).doppler_hz.sum(axis=0)
        )
        line_khz = np.abs(np.rint(doppler_hz / 1000))
        near_bins = np.sum(line_khz * (np.abs(np.abs(doppler_hz) - 1000 * line_khz) < 3 + line_khz))
        effort = near_bins * (cells / 4) ** 2 * (1 + 3 * receiver.is_seldom_read)
        is_tried = effort * rng.random() < _USUAL_EFFORT and effort < 100 * _USUAL_EFFORT
        return measure_tone(forms, like, tone) if is_tried else np.zeros(3)

    tones = [Tone.draw(rng, len(prns)) for _ in range(count)]
    found = list(map(measure, tones))
    for step in range(count):
        # The climbs take turns, from the closest few in each of the first two forms.
        at = np.argsort([-each[step % 2] for each in found[:count]])[step // 2 % 4]
        tones.append(tones[at].nudge(rng))
        found.append(measure(tones[-1]))
        if found[-1][step % 2] > found[at][step % 2]:
            tones[at], found[at], tones[-1], found[-1] = tones[-1], found[-1], tones[at], found[at]
    return np.max(found, axis=0), [tones[at] for at in np.argmax(found, axis=0)]


def draw_site(rng):
    """Return a site. A third of them lie near a pole, where the other lines than 0 kHz matter most."""
    return orbits.Site(rng.choice([-1, 1]) * rng.uniform(rng.choice([0, 0, 78]), 90), rng.uniform(-180, 180))


def search_sites(rng, keys, count, part=0.75):
    """Return the largest of `measure_forms` over the stretches whose ceiling passes a part of each site's worst."""
    survey = build_job(as_scenario(DAY | keys)).studies["world"].survey
    surveyor, found, where = Surveyor(survey), [], []
    forms = Forms(survey.scenario, survey.overhead, list(survey.sky.tracked), survey.max_line_khz)
    for site in (draw_site(rng) for _ in range(count)):
        surveyor.move_to(site)
        worst_m = surveyor.find_worst_event().error_m
        forms.begin(surveyor.read_signals())
        figures = forms.take(part * worst_m)
        for at in rng.permutation(len(figures))[:60]:
            found.append(measure_forms(forms, figures[at]))
            where.append((site, figures[at].stretch))
    return np.max(found, axis=0), [where[at] for at in np.argmax(found, axis=0)]


def search_nodes(rng, keys, count, duration_s=7200):
    """Return the largest relative distance of a node's worst error from a catalogue's, in the last column."""
    found, where = [], []
    for site in (draw_site(rng) for _ in range(count)):
        span = {"start": {"week": 703, "tow_s": rng.uniform(0, 8e4)}, "duration_s": duration_s}
        survey = build_job(as_scenario(DAY | keys | span)).studies["world"].survey
        (surveyor := Surveyor(survey)).move_to(site)
        errors = list_events(at_site(survey.sky, site), survey.scenario, (0, duration_s)).errors
        ours = surveyor.find_worst_event()
        found.append([0, 0, abs(ours.error_m / errors.worst_m.max() - 1)])
        found[-1][2] += ours.unbounded_count != errors.unbounded.sum()
        where.append((site, span, ours, errors.worst_m.max(), errors.unbounded.sum()))
    return np.max(found, axis=0), [where[at] for at in np.argmax(found, axis=0)]


def main():
    searches = {"tones": search_tones, "sites": search_sites, "nodes": search_nodes}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("search", choices=searches)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--receivers", type=int, default=4)
    parser.add_argument("--count", type=int, default=100, help="tones, sites or nodes for each receiver")
    options, largest = parser.parse_args(), np.zeros(3)
    limits = np.array([1 + TOLERANCE, 1 + TOLERANCE, TOLERANCE])
    for number in range(options.receivers):
        rng, began_s = np.random.default_rng([options.seed, number]), time.process_time()
        keys = draw_receiver(rng) if number else {}
        found, cases = searches[options.search](rng, keys, options.count)
        print(
            ", ".join(f"{form} {each:.4g}" for form, each in zip(FORMS, found, strict=True)),
            f"in {time.process_time() - began_s:.0f} s",
            keys,
            flush=True,
        )
        for form in np.flatnonzero(found > limits):
            print(f"  {FORMS[form]} PASSED by {cases[form]}")
        largest = np.maximum(largest, found)
    print("Largest:", ", ".join(f"{form} {each:.4g}" for form, each in zip(FORMS, largest, strict=True)))
    return int((largest > limits).any())


if __name__ == "__main__":
    sys.exit(main())
