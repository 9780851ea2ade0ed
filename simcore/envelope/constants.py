"""The constants that the envelope's compiled kernels share with their callers, which import numba late."""

import math

from monitors.prediction import STEP_S
from orbits import L1_HZ
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, CODE_CHIPS

SIGMAS = 6.0
"""The scatter of data bits is counted to this many sigmas. It is passed at some carrier phase with exp(-18), 1.5e-8."""
OFFSET_SIGMAS = math.sqrt(SIGMAS**2 + 2 * math.log(4 * CODE_CHIPS))
"""This many sigmas are as rare at any of the code offsets, a quarter of a chip apart, as `SIGMAS` is at one."""
UNBOUNDED_M = CHIP_LENGTH_M
"""Stands for an error that nothing bounds but the loss of lock, a chip from the peak."""

BIT_S, WORD_BITS, FRAME_WORDS = 0.02, 30, 50
WORD_S = BIT_S * WORD_BITS
PAGE_S = 8 * WORD_S
"""The length of a subframe's body, which in subframes 4 and 5 is one page."""
PAGE_LINE = 0.5
"""A page of repeated fields puts up to this part of the bits' product into one tone. No recorded page passes it."""
BIN_S = STEP_S
"""The envelope has one value, its largest, for each stretch of this length, which is a step of the prediction."""
BIN_WORDS = round(BIN_S / WORD_S)

CHIPS_PER_CYCLE = CHIP_RATE_HZ / L1_HZ
"""Two codes slide past each other by this much for each cycle between their carriers."""
GOLD_LEVELS = (-65 / CODE_CHIPS, -1 / CODE_CHIPS, 63 / CODE_CHIPS)
"""The three values of the cross-correlation of two Gold codes on the 0 kHz line."""
GOLD_HZ = 25.0
"""Within this of the 0 kHz line, the cross-correlation is that of the line itself."""
LARGEST_CORRELATION = 0.095
"""No cross-correlation of two C/A codes passes this on any line, or between two."""
LAST_LINE_KHZ = 15
SPECTRUM_STEP_HZ = 0.1
JOINT_SLOPES = tuple(tenths / 10 for tenths in range(11))
"""The parts of the linear term with which the joint bound is tried. Each gives a bound, and the least is taken."""
JOINT_LEEWAY = 0.5
"""The joint bound weights the discriminator's output by a factor within this of one."""

ODD, EVEN, BIAS, PEAK = range(4)
"""The distortion's columns: the sums of the odd and of the even harmonics, the mean, and the largest raw error."""
LINEAR, LINEAR_CAP, VARIANCE, SECOND, SECOND_CAP, RECTIFIED, CARRIER = range(7)
"""The terms of the envelope, as rows of the sweep."""
TONE_HZ, LINE_KHZ, RATIO, OVERLAP, NEAR, LOST_M, PATTERN_M, SIDE_M, SIDE_INPUT_M = range(9)
"""What the sweep notes of each bin. `PATTERN_M` is the least linear term, which a page's pattern sets. The last two are
the size of a side line of the 0 kHz line, and what the sweep feeds the filter for it."""
