"""A separator under several threads, and under misuse."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from scenes import RATE, demo_scene
from unbabble import InputError, Separator


def test_threads_that_process_take_turns():
    block, shared, alone = demo_scene(4).mixture[:8000], Separator(2, RATE), Separator(2, RATE)
    with ThreadPoolExecutor(4) as pool:
        outputs = list(pool.map(shared.process, [block] * 12))
    expected = [alone.process(block) for _ in range(12)]
    assert sorted(each.tobytes() for each in outputs) == sorted(e.tobytes() for e in expected)


def test_a_lent_separator_refuses_other_use_until_it_is_back():
    separator, block = Separator(2, RATE), np.zeros((64, 2))
    with separator._lend():
        with pytest.raises(InputError, match="in use by a session"):
            separator.process(block)
        with pytest.raises(InputError, match="in use by a session"), separator._lend():
            pass
        with pytest.raises(InputError, match="in use by a session"):
            separator.process(block)
        assert separator.status().seconds == 0
    separator.process(block)
    assert separator.status().seconds == 64 / RATE
