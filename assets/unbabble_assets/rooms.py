"""Simulate rooms by the image-source method of pyroomacoustics."""

from collections.abc import Sequence

import numpy as np

from unbabble_assets import CENTRE, MICROPHONES, MOUTH_HEIGHT, RATE, ROOM

DEMO_TAPS = 8000
_DEMO_ORDER = 32  # quick enough to follow a drag


def absorption_for(size: Sequence[float], reverberation: float) -> float:
    """Of the walls, for this T60 by Eyring's formula."""
    x, y, z = size
    return float(1 - np.exp(-0.161 * x * y * z / (2 * (x * y + y * z + z * x) * reverberation)))


def simulate(
    size: Sequence[float],
    absorption: float,
    order: int,
    microphones: np.ndarray,
    talkers: np.ndarray,
    taps: int,
) -> np.ndarray:
    """Impulse responses (microphone, talker, tap) between points given as (point, x y z)."""
    import pyroomacoustics as pra  # takes a second, and the demo starts without it

    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=order)
    room.add_microphone_array(microphones.T)
    for talker in talkers:
        room.add_source(talker)
    room.compute_rir()
    return np.array([[np.pad(h, (0, taps))[:taps] for h in row] for row in room.rir], np.float32)


def demo_response(seat: tuple[float, float], reverberation: float, turn: float = 0.0) -> np.ndarray:
    """(microphone, tap) from one place in the demo room, at unit energy.

    turn: of the array, in degrees anticlockwise.
    """
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    microphones = MICROPHONES @ np.array([(cos, sin, 0), (-sin, cos, 0)]) + CENTRE
    talker, absorption = np.array([(*seat, MOUTH_HEIGHT)]), absorption_for(ROOM, reverberation)
    responses = simulate(ROOM, absorption, _DEMO_ORDER, microphones, talker, DEMO_TAPS)[:, 0]
    return np.asarray(responses / np.linalg.norm(responses[0]))
