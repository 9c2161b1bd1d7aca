"""Recognise the words of a configuration file, however they were typed."""

import re
from collections.abc import Iterable


def _letters(word: str) -> str:
    return re.sub(r"[\s_-]", "", word).casefold()


def respelt(word: str, known: Iterable[str]) -> str:
    """The known word that differs only in case, spaces, hyphens and underscores; else `word`."""
    return next((each for each in known if _letters(each) == _letters(word)), word)
