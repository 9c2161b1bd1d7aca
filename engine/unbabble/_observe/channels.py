"""Which microphones are worth using: leave out the faulty, and take them back when they recover.

Each block gives each channel a verdict, from its level, from how much that varies, and from how
alike the channels are at low frequencies, where those of one array hear nearly the same. A channel
that has spoken while the others were silent is a private line, such as one side of a call, and its
silence is no fault, unless it proves to hear the others' talkers too.
"""

import math

from unbabble._model.layout import Layout
from unbabble._model.microphones import holds, size_of
from unbabble._model.records import DEAD, NOISY, PROCESSED, SOUND, TWIN, WEAK, Blocks
from unbabble._native.arrays import Doubles1, Doubles2, Ints1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, pack, power, total
from unbabble._native.record import Record
from unbabble._native.vectors import dot
from unbabble._observe.bleed import Bleed, hears_other
from unbabble._observe.short_frames import ShortFrames

_UNDECIDED = -1
_LOW_HZ = 500  # below it, microphones up to 10 cm apart are nearly in phase
_ALIKE, _UNLIKE = 0.8, 0.45  # correlations there; chance reaches about 0.3 in one block
_RATE = 0.2  # per block: a delayed copy of a vowel may be in phase, but not for a second
_DEAD, _WEAK, _SAME = 1e-8, 1e-3, 1e-7  # of another channel's power: −80, −30 and −70 dB
_FLAT, _LIVELY, _SPEECH = 2.0, 4.0, 16.0  # a block's loudest frame over its quietest
_PRIVATE = 100.0  # 20 dB over all the others: more than any array's microphones differ
_ISOLATED = 1e5  # 50 dB: more than any two microphones in one room differ
_ARRAY = 3  # channels that are alike, beside which one that is not cannot be a microphone of theirs
_STRIKES = 3  # blocks in a row that prove a fault which one block could show by chance
_RECOVERY = 8  # good blocks in a row, 1.5 s, so that a loose contact does not flap
_KIN, _MOST_KINSHIP = (
    3,
    12,
)  # blocks alike: to count as an array's, and still while a fault is proved
_REACH = 3  # blocks that share samples with one, itself included


class Channels(Record):
    blocks: Blocks
    frames: ShortFrames
    bleed: Bleed
    low_packs: int
    hop: int
    powers: Doubles1  # of each microphone in this block
    ranges: Doubles1
    likeness: Doubles1  # its best correlation with another
    correlations: Doubles2  # (microphone, earlier one): over the last second
    lasting: Doubles1  # the best of those
    verdicts: Ints1
    strikes: Ints1  # bad blocks in a row
    recovery: Ints1  # good blocks in a row
    kinship: Ints1  # recent blocks in which it was like the others, less those in which not
    private: int
    isolated: int  # those of them that no other channel has heard at all
    in_room: int  # those of them that hear another's talker after all
    silent_until: Ints1  # the end of each one's last block of silence beside another's sound
    odd_speech: Ints1  # blocks of speech that were unlike the array's, since its last good one
    balance: Ints1  # good blocks less bad ones, ever
    heard: int  # the microphones that have had a good block

    def __init__(self, layout: Layout, blocks: Blocks, frames: ShortFrames) -> None:
        microphones = len(layout.microphones)
        self.blocks, self.frames, self.hop = blocks, frames, layout.hop
        self.low_packs = round(_LOW_HZ / layout.learning_rate * layout.short_frame / LANES)
        self.powers, self.ranges, self.likeness = zeros(3, microphones, dtype=float)
        self.correlations = zeros(microphones, microphones, dtype=float)
        self.lasting = zeros(microphones, dtype=float)
        self.verdicts, self.strikes, self.recovery = zeros(3, microphones, dtype="int64")
        self.kinship, self.silent_until, self.odd_speech = zeros(3, microphones, dtype="int64")
        self.bleed, self.balance = Bleed(frames), zeros(microphones, dtype="int64")


@kernel
def _correlation(channels: Channels, m: int, n: int) -> float:
    cross, one, two = 0.0, 1e-100, 1e-100
    for t in range(channels.frames.powers.shape[1]):
        first = channels.frames.spectra[m, t][: channels.low_packs]
        second = channels.frames.spectra[n, t][: channels.low_packs]
        cross += dot(first, second)
        one, two = one + dot(first, first), two + dot(second, second)
    return cross / math.sqrt(one * two)


@kernel
def _is_twin(channels: Channels, m: int) -> bool:
    """Of an earlier channel."""
    spectra = channels.frames.spectra
    for n in range(m):
        if abs(channels.powers[n] - channels.powers[m]) < math.sqrt(_SAME) * channels.powers[m]:
            difference = pack(0.0)
            for k in range(spectra.shape[2]):
                difference += power(spectra[m, -1, k] - spectra[n, -1, k])
            if total(difference) < _SAME * LANES * spectra.shape[2] * channels.frames.powers[m, -1]:
                return True
    return False


@kernel
def _measure(channels: Channels) -> None:
    powers = channels.frames.powers
    for m in range(len(powers)):
        loudest, quietest, whole = 0.0, math.inf, 0.0
        for t in range(powers.shape[1]):
            loudest, quietest = max(loudest, powers[m, t]), min(quietest, powers[m, t])
            whole += powers[m, t]
        channels.powers[m], channels.likeness[m] = whole / powers.shape[1], 0.0
        channels.lasting[m] = 0
        channels.ranges[m] = loudest / (quietest + 1e-100)
        for n in range(m):
            correlation = _correlation(channels, m, n)
            lasting = channels.correlations[m, n] if abs(channels.correlations[m, n]) <= 1 else 0.0
            lasting = channels.correlations[m, n] = lasting + _RATE * (correlation - lasting)
            for each in (m, n):  # without the sign: a microphone may be wired the other way round
                channels.likeness[each] = max(channels.likeness[each], abs(correlation))
                channels.lasting[each] = max(channels.lasting[each], abs(lasting))


@kernel
def _judge(channels: Channels, m: int) -> int:
    level, flat = channels.powers[m], channels.ranges[m] < _FLAT
    loudest = second = speech = 0.0  # of the others
    alike = long_alike = 0
    for n in range(len(channels.powers)):
        if n != m:
            other = channels.powers[n]
            loudest, second = max(loudest, other), max(second, min(loudest, other))
            speech = max(speech, other if channels.ranges[n] > _SPEECH else 0.0)
            alike += channels.likeness[n] > _ALIKE
            long_alike += channels.lasting[n] > (_ALIKE + _UNLIKE) / 2
    lively, unlike = channels.ranges[m] > _LIVELY, channels.likeness[m] < _UNLIKE
    if lively and level > _PRIVATE * loudest:
        channels.private |= 1 << m
        channels.isolated |= (level > _ISOLATED * loudest) << m
    elif lively and unlike and speech > 0 and not alike and holds(channels.blocks.unheard, m):
        channels.private |= 1 << m  # it has come in while another line was speaking
    elif channels.likeness[m] > _ALIKE and loudest < _LIVELY * level < _LIVELY**2 * loudest:
        channels.private &= ~(1 << m)
        channels.isolated &= ~(1 << m)
    if long_alike >= _ARRAY and not holds(channels.isolated, m):
        channels.private &= ~(1 << m)  # beside an array, one loud block proves nothing
    if level < _DEAD * loudest:
        channels.silent_until[m] = channels.blocks.now
        if holds(channels.in_room, m) or not holds(channels.private, m):
            return DEAD
    if holds(channels.private, m):
        return NOISY if flat and level > speech > 0 else SOUND
    if level < _WEAK * max(speech, second):
        return DEAD if unlike else WEAK
    if _is_twin(channels, m):
        return TWIN
    if unlike and flat and (speech > 0 or alike >= 2):
        return NOISY if level * _SPEECH > max(speech, second) else DEAD
    if long_alike >= _ARRAY and channels.lasting[m] < _UNLIKE:
        returning = channels.blocks.conditions[m] not in (SOUND, PROCESSED)
        return SOUND if returning and channels.likeness[m] > _ALIKE else PROCESSED
    return SOUND if channels.likeness[m] > _ALIKE or lively else _UNDECIDED


@kernel
def _leave_out(channels: Channels, m: int, needed: bool) -> None:
    blocks = channels.blocks
    if not (needed and channels.verdicts[m] == DEAD and channels.balance[m] > 0):
        blocks.conditions[m] = channels.verdicts[m]
    for slot in range(blocks.count):  # the fault began before it was proved
        if blocks.ends[slot] >= blocks.now - _STRIKES * channels.hop:
            blocks.faults[slot] |= 1 << m
    if channels.verdicts[m] == DEAD and not holds(channels.heard, m):
        blocks.unheard |= 1 << m


@kernel
def _follow(channels: Channels, m: int, needed: bool) -> None:
    blocks, verdict = channels.blocks, channels.verdicts[m]
    channels.balance[m] += 1 if verdict == SOUND else 0 if verdict == _UNDECIDED else -1
    if verdict == SOUND:
        channels.strikes[m], channels.recovery[m] = 0, channels.recovery[m] + 1
        if holds(channels.private, m) and holds(blocks.unheard, m):
            blocks.conditions[m] = SOUND  # its silence was true, and so are the blocks with it
            for slot in range(blocks.count):
                blocks.faults[slot] &= ~(1 << m)
        elif channels.recovery[m] >= _RECOVERY:
            blocks.conditions[m] = SOUND
            blocks.unheard &= ~(1 << m)
        channels.heard, channels.odd_speech[m] = channels.heard | 1 << m, 0
    elif verdict != _UNDECIDED:
        channels.strikes[m], channels.recovery[m] = channels.strikes[m] + 1, 0
        certain = verdict == TWIN or channels.powers[m] == 0
        if channels.strikes[m] >= (1 if certain else _STRIKES) and blocks.conditions[m] == SOUND:
            _leave_out(channels, m, needed)
        elif verdict != DEAD and channels.strikes[m] >= _STRIKES:
            blocks.unheard &= ~(1 << m)
        channels.odd_speech[m] += verdict == PROCESSED and channels.ranges[m] > _SPEECH
        if blocks.conditions[m] == NOISY and channels.odd_speech[m] >= _STRIKES:
            blocks.conditions[m] = PROCESSED  # in a pause, its gain control makes it seem noisy


@kernel
def _listen_for_bleed(channels: Channels, m: int) -> None:
    blocks, powers, louder = channels.blocks, channels.powers, m
    for n in range(len(powers)):
        louder = n if powers[n] > powers[louder] else louder
    leads = powers[louder] > _FLAT * powers[m] and channels.ranges[louder] > _LIVELY
    if not (leads and hears_other(channels.bleed, m, louder)):
        return
    channels.in_room |= 1 << m
    blocks.unheard &= ~(1 << m)
    for slot in range(blocks.count if channels.silent_until[m] else 0):  # so it was a fault
        if blocks.ends[slot] <= channels.silent_until[m] + _REACH * channels.hop:
            blocks.faults[slot] |= 1 << m


@kernel
def _find_array(channels: Channels) -> int:
    """Only speech counts for it: a hum is alike in microphones that are far apart."""
    powers, array = channels.powers, 0
    for m in range(len(powers)):
        peers = 0
        for n in range(len(powers)):
            peers += powers[n] < _LIVELY * powers[m] < _LIVELY**2 * powers[n]
        if peers < _ARRAY or channels.likeness[m] < _UNLIKE:
            channels.kinship[m] = max(channels.kinship[m] - 1, 0)
        elif channels.ranges[m] > _LIVELY and channels.lasting[m] > _ALIKE:
            channels.kinship[m] = min(channels.kinship[m] + 1, _MOST_KINSHIP)
        array |= (channels.kinship[m] >= _KIN and not holds(channels.private, m)) << m
    return array if size_of(array) >= _ARRAY else 0


@kernel
def check_channels(channels: Channels, needed: int) -> int:
    """Take in the newest frames. Returns the microphones that are faulty during their block.

    Those that are `needed` stay in use when they fall silent, if they have been sound for longer.
    """
    blocks, faults, sound = channels.blocks, 0, 0
    _measure(channels)
    for m in range(len(channels.powers)):
        channels.verdicts[m] = _judge(channels, m)
        if holds(channels.private & ~channels.in_room, m):
            _listen_for_bleed(channels, m)
    for m in range(len(channels.powers)):
        _follow(channels, m, holds(needed, m))
        sound |= (blocks.conditions[m] == SOUND) << m
    if not sound:  # one is always kept: the last good one has failed, so the loudest
        best = 0
        for m in range(len(channels.powers)):
            best = m if channels.powers[m] > channels.powers[best] else best
        blocks.conditions[best], sound = SOUND, 1 << best
    for m in range(len(channels.powers)):
        faults |= (not holds(sound, m) and channels.recovery[m] <= _REACH) << m
        lately_silent = 0 < channels.silent_until[m] >= blocks.now - _REACH * channels.hop
        faults |= (lately_silent and holds(needed & (channels.in_room | ~channels.private), m)) << m
    if size_of(channels.isolated) > 1 or blocks.unheard & channels.private:  # it is a call
        blocks.unheard |= channels.private & ~channels.in_room
    blocks.sound, blocks.suspect, blocks.array = sound, 0, _find_array(channels)
    for m in range(len(channels.powers)):
        bad = channels.verdicts[m] not in (SOUND, _UNDECIDED)
        blocks.suspect |= bad and holds(sound, m)
    return faults
