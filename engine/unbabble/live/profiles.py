"""What is known about particular microphone arrays: built in, and added by the user."""

import codecs
import itertools
import os
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from unbabble._model.layout import RATES
from unbabble.errors import InputError
from unbabble.spelling import respelt

_VERSION = 1
_ENDINGS = (".toml", ".toml.txt")  # Notepad and TextEdit add .txt, and then hide it
_SET_ASIDE = ("~", ".bak", ".old", ".orig", ".swp", ".off", ".disabled")
_LARGEST_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class ArrayProfile:
    name: str
    match: str  # part of the device's name, in any case
    channels: int  # that the device has with the right firmware
    raw: tuple[int, ...]  # counted from 1
    rate: int | None = None
    positions_mm: tuple[tuple[float, float], ...] | None = None  # of the raw channels
    firmware_hint: str = ""
    silence_hint: str = ""

    def positions(self, channels: tuple[int, ...]) -> np.ndarray | None:
        """(channel, x and y) in metres, if all of these channels have a known place."""
        if self.positions_mm is None or not set(channels) <= set(self.raw):
            return None
        return np.array([self.positions_mm[self.raw.index(c)] for c in channels]) / 1000


def profiles_folder() -> Path:
    """Where the user's *.toml profiles go."""
    home = os.environ.get("UNBABBLE_CONFIG_DIR") or platformdirs.user_config_dir("unbabble", False)
    return Path(home, "arrays")


def _read_text(path: Path) -> str:
    """Decode a file as editors save it: UTF-8, UTF-16 or UTF-32, with any line ends."""
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding).replace("\xa0", " ")  # pasting from a web page brings these
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _is_whole(value: Any, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high


def _is_point(value: Any) -> bool:
    pair = isinstance(value, list) and len(value) == 2
    return pair and all(type(x) in (int, float) and abs(x) < 1e6 for x in value)


def _respelt_keys(table: dict[str, Any], known: list[str]) -> dict[str, Any]:
    keys = [respelt(key, known) for key in table]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"the key {twice[0]!r} is given twice")
    return dict(zip(keys, table.values(), strict=True))


def _parse_profile(entry: dict[str, Any]) -> ArrayProfile:
    known = [field.name for field in fields(ArrayProfile)]
    entry = _respelt_keys(entry, known)
    if unknown := sorted(set(entry) - set(known)):
        raise ValueError(f"unknown key {unknown[0]!r}; the keys are {', '.join(known)}")
    entry = {"name": entry.get("match"), "firmware_hint": "", "silence_hint": ""} | entry
    for key in ("match", "name", "firmware_hint", "silence_hint"):
        if not isinstance(entry.get(key), str) or (key == "match" and not entry[key].strip()):
            raise ValueError(f"{key!r} must be text in quotes")
    if not _is_whole(entry.get("channels"), 2, 1024):
        raise ValueError("'channels' must be the device's number of channels, 2 or more")
    raw = entry.get("raw", list(range(1, entry["channels"] + 1)))
    valid = isinstance(raw, list) and all(_is_whole(c, 1, entry["channels"]) for c in raw)
    if not valid or not 2 <= len(set(raw)) == len(raw):
        raise ValueError(
            f"'raw' must list 2 or more different channels from 1 to {entry['channels']}"
        )
    if "rate" in entry and not _is_whole(entry["rate"], *RATES):
        raise ValueError(f"'rate' must be a whole number of hertz from {RATES[0]} to {RATES[1]}")
    if (points := entry.get("positions_mm")) is not None:
        if not (
            isinstance(points, list) and len(points) == len(raw) and all(map(_is_point, points))
        ):
            raise ValueError(f"'positions_mm' must be {len(raw)} pairs [x, y], one per raw channel")
        entry["positions_mm"] = tuple(map(tuple, points))
    entry["raw"], entry["name"] = tuple(raw), entry["name"] or entry["match"]
    return ArrayProfile(**entry)


def _load_file(path: Path) -> list[ArrayProfile]:
    try:
        document = _respelt_keys(tomllib.loads(_read_text(path)), ["version", "array"])
        if isinstance(document.get("version"), str):
            raise ValueError("'version' must be a number, without quotes")
        if not _is_whole(document.get("version", _VERSION), 1, _VERSION):
            raise ValueError(
                f"its version is {document['version']!r}; this Unbabble reads {_VERSION}"
            )
        entries = document.get("array")
        entries = [entries] if isinstance(entries, dict) else entries  # [array], for just one
        if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            raise ValueError("each profile must start with a line [[array]]")
        return [_parse_profile(entry) for entry in entries]
    except UnicodeDecodeError as error:
        raise InputError(
            f"The array profile {path} is not UTF-8 or UTF-16. Save it as UTF-8."
        ) from error
    except (OSError, ValueError) as error:
        raise InputError(
            f"The array profile {path} is unusable: {error}. Fix or remove it."
        ) from error


def _looks_like_a_profile(path: Path) -> bool:
    try:
        small = path.is_file() and path.stat().st_size < _LARGEST_BYTES
        return small and b"[array]" in path.read_bytes().replace(b"\0", b"").lower()
    except OSError:
        return False


def _own_files() -> tuple[list[Path], list[str]]:
    """The user's profiles, and a message for each that has the wrong name or place."""
    folder, own, problems = profiles_folder(), [], []
    for path in sorted([*folder.glob("*"), *folder.parent.glob("*.toml*")]):
        name = path.name.lower()
        if name.startswith(("._", ".#")) or name.endswith(_SET_ASIDE):  # by macOS, or an editor
            continue
        if path.parent == folder and name.endswith(_ENDINGS):
            own.append(path)
        elif _looks_like_a_profile(path):
            problems.append(
                f"{path} looks like an array profile, and is not used. Save it as plain text in "
                f"{folder}, with a name that ends in .toml."
            )
    return own, problems


def load_profiles() -> tuple[list[ArrayProfile], list[str]]:
    """All profiles, the user's first, and a message for each file that had to be left out."""
    (own, problems), profiles = _own_files(), []
    for path in itertools.chain(own, [Path(__file__).with_name("arrays.toml")]):
        try:
            profiles += _load_file(path)
        except InputError as error:
            problems.append(str(error))
    return profiles, problems
