"""The data bits that the search for the envelope's limits may send, and the choice of the worst among them."""

import gzip
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from simcore.signals import lnav
from simcore.signals.navigation import symbol_ms

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FRAME_BITS, RUN_FRAMES = 1500, 20
PAGES = (slice(960, 1200), slice(1260, 1500))
"""The bodies of subframes 4 and 5."""
_RESERVED = slice(60, 270)
_TURNS = np.exp(1j * np.pi * np.arange(12) / 6).astype(np.complex64)


@dataclass(frozen=True, eq=False)
class Streams:
    """Stands in for a scene's `nav_data`. Each satellite repeats its own symbols, which begin at bit `origin`."""

    by_prn: dict
    origin: int

    def symbols(self, prn, first, count, *_):
        return self.by_prn[prn].take(
            np.arange(first, first + count) - self.origin * (20 // symbol_ms(prn)), mode="wrap"
        )


@dataclass(frozen=True, eq=False)
class Messages:
    """Runs of frames that two satellites sent together, as +1 and -1 on (run, satellite, frame, bit)."""

    runs: np.ndarray

    @cached_property
    def pages(self):
        """For subframes 4 and 5, every pair of bodies that differs from the others, on (page, satellite, bit)."""
        found = []
        for body in PAGES:
            sent = np.ascontiguousarray(self.runs[..., body].swapaxes(1, 2)).reshape(-1, 480)
            found.append(np.unique(sent.view("V480")).view(np.int8).reshape(-1, 2, 240))
        return found

    def choose(self, rng, weights, late_bits, runs, *, reorder, end_bits=None):
        """Return the largest response, the two streams that give it, and the place in them of the last weight.

        `weights` is complex, on (piece, bit). In a victim's bit, the two pieces meet the interferer's bits that are
        `late_bits` + 1 and `late_bits` earlier. Up to `runs` runs are tried, with the last weight at each of `end_bits`
        in a frame, or by default at the end of each word. `reorder` puts the pages in their worst order.
        """
        ends = np.arange(29, FRAME_BITS, 30) if end_bits is None else np.asarray(end_bits)
        frames = -(-weights.shape[1] // FRAME_BITS) + 1
        laid = np.zeros((len(ends), 2, frames * FRAME_BITS), np.complex64)
        for row, stop in zip(laid, (frames - 1) * FRAME_BITS + ends + 1, strict=True):
            row[:, stop - weights.shape[1] : stop] = weights
        laid = laid.reshape(len(ends), 2, frames, FRAME_BITS).swapaxes(1, 2)
        # Weights that change slowly are summed five bits at a time.
        coarse = np.sum(abs(_pool(laid[0], 5)) ** 2) > 0.7 * 5 * np.sum(abs(laid[0]) ** 2)
        pool = 5 if coarse else 1

        def respond(sent, weighted):
            """Return the responses on (..., end, frame) to bits on (..., satellite, bit)."""
            pieces = [sent[..., 0, :] * np.roll(sent[..., 1, :], late_bits + more, axis=-1) for more in (1, 0)]
            products = np.concatenate([_pool(each, pool) for each in pieces], axis=-1).astype(np.float32)
            columns = np.ascontiguousarray(_pool(weighted, pool).reshape(len(ends) * frames, -1).T) / np.float32(pool)
            found = products.reshape(-1, len(columns)) @ columns.view(np.float32)
            return found.view(np.complex64).reshape(*sent.shape[:-2], len(ends), frames)

        gains, best_pages = np.zeros((len(_TURNS), len(ends))), []
        for body, pages in zip(PAGES, self.pages, strict=True) if reorder else ():
            pages = pages[rng.permutation(len(pages))[: 25 * runs]]
            responses = respond(pages, laid[..., body])
            gains += [(responses * turn).real.max(axis=0).sum(axis=-1) for turn in _TURNS]
            best_pages.append((body, pages, responses))
            laid[..., body] = 0
        tried = self.runs[rng.permutation(len(self.runs))[: runs if coarse else -(-runs // 3)]]
        by_frame = respond(tried.swapaxes(1, 2), laid)
        sums = sum(by_frame[:, frame : RUN_FRAMES - frames + 1 + frame, :, frame] for frame in range(frames))
        scores = np.array([(sums * turn).real for turn in _TURNS]) + gains[:, np.newaxis, np.newaxis]
        turn, run, first, end = np.unravel_index(scores.argmax(), scores.shape)
        sent = tried[run].copy()
        for body, pages, responses in best_pages:
            sent[:, first : first + frames, body] = pages[(responses[:, end] * _TURNS[turn]).real.argmax(0)].swapaxes(
                0, 1
            )
        return scores.max(), sent.reshape(2, -1), int((first + frames - 1) * FRAME_BITS + ends[end])


def worsen_words(rng, sent, weights, late_bits, place):
    """Return two streams with the worst reserved and almanac words that the envelope allows for, real or not.

    Each such word is equal or inverted between the two, or else a whole page is a run of equal or alternating bits.
    The other arguments are those of `Messages.choose`, and the place that it gave.
    """
    sent, laid = sent.copy(), np.zeros((2, sent.shape[1]), complex)
    laid[:, place + 1 - weights.shape[1] : place + 1] = weights

    def respond(bits, part):
        return sum(laid[piece, part] * bits[0] * np.roll(bits[1], late_bits + 1 - piece) for piece in (0, 1))

    turn = np.exp(-1j * np.angle(respond(sent, slice(None)).sum()))
    for frame in range(0, place, FRAME_BITS):
        for block in (_RESERVED, *PAGES):
            part = slice(frame + block.start, frame + block.stop)
            count = part.stop - part.start
            choices = [(sent[0, part], 30), (rng.choice(np.int8([-1, 1]), count), 30)]
            if block in PAGES:  # the first word holds the page's number
                runs = np.ones(count - 30), (-1) ** np.arange(count - 30)
                choices += [(np.r_[sent[0, part][:30], run].astype(np.int8), count) for run in runs]
            gains = [(respond((bits, bits), part) * turn).real.reshape(-1, size).sum(axis=1) for bits, size in choices]
            best = np.argmax([abs(each).sum() for each in gains])
            bits, size = choices[best]
            sent[:, part] = bits, bits * np.where(gains[best] < 0, -1, 1).repeat(size)
    return sent


def _pool(values, size):
    return sum(values[..., at::size] for at in range(size))


def _read_subframes(path):
    """Return each GPS satellite's subframes as they were on the air, by the second of the week at which each ended."""
    found = defaultdict(dict)
    with gzip.open(path, "rt") as lines:
        for _, second, prn, kind, _, text in map(str.split, lines):
            if kind == "0" and int(prn) <= 32:
                words = np.unpackbits(np.frombuffer(bytes.fromhex(text[:80]), np.uint8)).reshape(10, 32)[:, 2:]
                words[1:, :24] ^= words[:-1, -1:]
                found[int(prn)][int(second)] = 1 - 2 * words.ravel().astype(np.int8)
    return found


@cache
def read_recorded():
    """Return the recorded frames of every pair of satellites, in both orders."""
    runs, length = [], 5 * RUN_FRAMES
    for path in sorted(DATA.glob("messages/*_gpslnav.txt.gz")):
        for pair in combinations(_read_subframes(path).values(), 2):
            seconds = np.array(sorted(pair[0].keys() & pair[1].keys()), int)
            for unbroken in np.split(seconds, np.flatnonzero(np.diff(seconds) != 6) + 1) if len(seconds) else ():
                framed = unbroken[(1 - unbroken[0] // 6) % 5 :]
                for first in range(0, len(framed) - length + 1, length):
                    sent = np.array([[each[second] for second in framed[first : first + length]] for each in pair])
                    runs += [sent, sent[::-1]]
    return Messages(np.array(runs).reshape(-1, 2, RUN_FRAMES, FRAME_BITS))


@cache
def invent(kind):
    """Return seeded frames for a kind of `nav_data`.

    LNAV has random ephemerides and shared reserved bits. Its pages are shared too, and some are runs of one bit or of
    ones and zeros by turns.
    """
    rng, shape = np.random.default_rng(0), (1 if kind == "constant" else 12 if kind == "lnav" else 200, 2, RUN_FRAMES)
    if kind != "lnav":
        sent = 1 - 2 * rng.integers(1 + (kind != "constant"), size=(*shape, FRAME_BITS), dtype=np.int8)
        return Messages(sent if kind == "random" else sent[:, [0, 0]])
    bodies = rng.integers(2, size=(*shape, 5, 192), dtype=np.uint8)
    bodies[:, :, :, :3] = bodies[:, :, :1, :3]
    bodies[:, 1, :, 3:], bodies[:, 1, :, 0, :111] = bodies[:, 0, :, 3:], bodies[:, 0, :, 0, :111]
    bodies[:, :, ::7, 3:, 8:], bodies[:, :, 3::7, 3:, 8:] = 0, np.arange(184) % 2
    subframes = np.tile(np.arange(5 * RUN_FRAMES), 2 * shape[0])
    sent = lnav.add_parity(lnav.add_heading(subframes, bodies.reshape(-1, 192), telemetry=0x1234)).astype(np.int8)
    return Messages(1 - 2 * sent.reshape(*shape, FRAME_BITS))
