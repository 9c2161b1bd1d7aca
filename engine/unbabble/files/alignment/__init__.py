"""Put files from separate recorders on one clock, and leave the files of one array alone."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from unbabble.files.alignment.drift import Drift, measure_drift
from unbabble.files.alignment.excerpts import Excerpts
from unbabble.files.alignment.offset import ACOUSTIC_SPREAD, Line, Matches, find_matches
from unbabble.files.decoders.base import Track

_REACH_SECONDS = 65  # a minute, and a margin
_NEARBY_SECONDS = 1  # searched first in files of equal length, which is much quicker
_SAME = Line(0.0, 0.0)
_HARMLESS_SLIP = 30e-6  # seconds over the whole recording: a tenth of a period at 3 kHz
_HARMLESS_OFFSET = 0.01  # seconds: sound takes as long across a table, and the filters absorb it
# Files that start together and are equally long are one array, unless drift is beyond doubt.
_SURE_SLIP, _SURE_SUPPORT, _SURE_RATIO = 100e-6, 0.25, 2.0
_BRIEF_SECONDS, _SURE_BRIEF_SLIP = 9, 500e-6  # for so long, a talker who leans looks like drift


@dataclass(frozen=True)
class Alignment:
    """How a file lies against the first."""

    name: str
    offset: float  # seconds by which it starts later; negative if it starts earlier
    drift_ppm: float  # by which its clock runs fast
    end: float  # in seconds of the first file
    shares_sound: bool  # with an earlier file. If not, it is left as it is
    steady: bool  # False if part of it matches at another offset, as after a pause or an edit

    @property
    def moved(self) -> bool:
        return bool(self.offset or self.drift_ppm)


def _is_sure(drift: Drift) -> bool:
    clear = drift.support > max(_SURE_SUPPORT, _SURE_RATIO * drift.support_for_none)
    return clear and drift.slip > (
        _SURE_BRIEF_SLIP if drift.seconds < _BRIEF_SECONDS else _SURE_SLIP
    )


def _alike(first: Excerpts, second: Excerpts) -> bool:
    return (first.sample_rate, first.frames) == (second.sample_rate, second.frames)


def _measure(first: Excerpts, second: Excerpts, reach: float) -> tuple[Matches, Drift] | None:
    matches = find_matches(first, second, reach)
    drift = measure_drift(first, second, matches) if matches else None
    return (matches, drift) if matches and drift else None


def _one_clock(matches: Matches, drift: Drift, tolerance: float) -> bool:
    return max(abs(matches.centred(0).lag), drift.slip) < tolerance and not _is_sure(drift)


def _relate(first: Excerpts, second: Excerpts) -> tuple[Line, bool] | None:
    """The line between their clocks and whether it holds throughout, if they share sound."""
    nearby = _measure(first, second, _NEARBY_SECONDS) if _alike(first, second) else None
    if nearby and _one_clock(*nearby, ACOUSTIC_SPREAD):
        return _SAME, nearby[0].steady
    if not (found := _measure(first, second, _REACH_SECONDS) or nearby):
        return None
    matches, drift = found
    if _one_clock(matches, drift, _HARMLESS_OFFSET):
        return _SAME, matches.steady
    return matches.centred(drift.slope if drift.slip > _HARMLESS_SLIP else 0.0), matches.steady


def _place(
    excerpts: Excerpts, earlier: Sequence[tuple[Excerpts, Line]]
) -> tuple[Line, bool] | None:
    """Against the first file. Its own recorder's files come first, so that they move as one."""
    for other, base in sorted(earlier, key=lambda each: not _alike(each[0], excerpts)):
        if found := _relate(other, excerpts):
            line, steady = found
            slope = base.slope + line.slope + base.slope * line.slope
            return Line(base.lag + float(line.at(base.lag)), slope), steady
    return None


def align_tracks(tracks: Sequence[Track]) -> list[Alignment]:
    placed: list[tuple[Excerpts, Line]] = []
    alignments = []
    with ExitStack() as stack:
        for track in tracks:
            excerpts = stack.enter_context(closing(Excerpts(track)))
            found = _place(excerpts, placed) if placed else (_SAME, True)
            line, steady = found or (_SAME, True)
            placed.append((excerpts, line))
            offset = 0.0 - line.lag / (1 + line.slope)
            end = offset + excerpts.frames / track.sample_rate / (1 + line.slope)
            drift_ppm = 1e6 * line.slope
            alignments.append(Alignment(track.name, offset, drift_ppm, end, bool(found), steady))
    return alignments
