"""From W to FIR taps, with each talker as their reference microphone hears them.

Independence leaves the scale of each output free in every bin. Projection back fixes it: Murata,
Ikeda and Ziehe, "An approach to blind source separation based on temporal structure of speech
signals" (2001); also Matsuoka and Nakashima, "Minimal distortion principle for blind source
separation" (2001).
"""

import math

import numpy as np

from unbabble._bss.demixing import Demixing
from unbabble._dsp.fft import inverse
from unbabble._model.layout import Layout
from unbabble._native.arrays import Floats1, copy_of
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import Pack
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import all_finite, multiply

# The share of the taps that is kept whole. Later ones hold more estimation noise than room, and the
# last ones wrapped-around time.
TRUSTED_TAPS = 0.6
_FADE_IN = 0.25  # of the look-ahead, so that cutting off what lies before it makes no edge


class ProjectionBack(Record):
    demixing: Demixing
    taper: Floats1

    def __init__(self, layout: Layout, demixing: Demixing) -> None:
        corners = (0, layout.ahead * _FADE_IN, layout.taps * TRUSTED_TAPS, layout.taps)
        self.demixing = demixing
        self.taper = copy_of(np.interp(np.arange(layout.taps), corners, (0, 1, 1, 0)))


@kernel
def reference_gain(demixing: Demixing, k: int, q: int) -> Pack:
    """What scales output q to its reference microphone, in one run of bins."""
    return demixing.columns[k, q, demixing.guide.references[q]]


@Entry
def project_back(projection: ProjectionBack, index: int) -> int:
    """Scale W, go to the time domain and taper: this sets the estimate's taps."""
    demixing = projection.demixing
    taps, spectrum = demixing.estimate.taps, demixing.spectrum
    q, m = divmod(index, taps.shape[1])
    if q == demixing.count:
        return DONE
    for k in range(len(spectrum)):
        spectrum[k] = reference_gain(demixing, k, q) * demixing.rows[k, q, m] * demixing.delay[k]
    inverse(demixing.fft, spectrum, taps[q, m])
    multiply(taps[q, m], projection.taper, taps[q, m])
    if not all_finite(taps[q, m]):
        demixing.estimate.cost = math.nan
    return 2 * demixing.fft.work
