"""What the window remembers between runs."""

import difflib
import json
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from unbabble import ALGORITHMS, DEFAULT_LATENCY_MS, DEFAULT_MEMORY, UnbabbleError
from unbabble.files import replacing
from unbabble.live import profiles_folder
from unbabble.spelling import respelt
from unbabble_app.config import AUTO, MAX_OUTPUTS

VERSION = 1
TALKER_RANGE = (1, MAX_OUTPUTS)
MEMORY_RANGE, LATENCY_RANGE, GAIN_RANGE = (0.1, 3600), (5, 1000), (-60, 60)
SUPPRESS_RANGE = (0, 80)
_NUMBERS = ("version", "sources", "memory", "latency_ms", "gain_db", "suppress")
_ALIKE = 0.8  # of a misspelt key and the right one, as difflib measures it


@dataclass
class Settings:
    device: str = ""  # "name, host API"; empty for none
    output: str = ""
    channels: dict[str, list[int]] = field(default_factory=dict)  # by source
    algorithm: str = ALGORITHMS[0]
    sources: int | str = AUTO
    memory: float = DEFAULT_MEMORY
    latency_ms: float = DEFAULT_LATENCY_MS
    gain_db: float = 0.0
    names: list[str] = field(default_factory=lambda: [""] * 4)
    size: list[int] = field(default_factory=lambda: [1280, 760])  # when not maximised
    maximised: bool = False
    suppress: float | None = None  # None until the user sets it
    dereverb: bool = False


def _within(
    value: Any, limits: tuple[float, float], kinds: tuple[type, ...] = (int, float)
) -> bool:
    return type(value) in kinds and limits[0] <= value <= limits[1]


def _whole_numbers(value: Any, limits: tuple[int, int]) -> bool:
    return isinstance(value, list) and all(_within(item, limits, (int,)) for item in value)


_VALID = {
    "device": lambda v: isinstance(v, str),
    "output": lambda v: isinstance(v, str),
    "channels": lambda v: (
        isinstance(v, dict)
        and all(_whole_numbers(c, (1, 1024)) and len(set(c)) == len(c) >= 2 for c in v.values())
    ),
    "algorithm": lambda v: v in ALGORITHMS,
    "sources": lambda v: v == AUTO or _within(v, TALKER_RANGE, (int,)),
    "memory": lambda v: _within(v, MEMORY_RANGE),
    "latency_ms": lambda v: _within(v, LATENCY_RANGE),
    "gain_db": lambda v: _within(v, GAIN_RANGE),
    "names": lambda v: isinstance(v, list) and [type(name) for name in v] == [str] * 4,
    "size": lambda v: _whole_numbers(v, (400, 16_000)) and len(v) == 2,
    "suppress": lambda v: v is None or _within(v, SUPPRESS_RANGE),
    "dereverb": lambda v: isinstance(v, bool),
    "maximised": lambda v: isinstance(v, bool),
}


def settings_path() -> Path:
    return profiles_folder().with_name("settings.json")


def _as_meant(key: str, value: Any) -> Any:
    """A value typed by hand: a name in any case, a number in quotes, 3.0 for 3."""
    if key == "algorithm" and isinstance(value, str):
        return respelt(value, ALGORITHMS)
    if key in _NUMBERS and isinstance(value, str):
        try:
            value = float(value.replace("−", "-"))
        except ValueError:
            return value.strip().lower()
    whole = key in ("version", "sources") and type(value) is float and value.is_integer()
    return int(value) if whole else value


def _stored() -> dict[str, Any]:
    document = json.loads(settings_path().read_bytes())  # detects UTF-8, -16 and -32
    if not isinstance(document, dict):
        raise ValueError("not an object")
    known = ["version", *_VALID]
    # Only a person writes "Sources", so it comes after the "sources" that is there already.
    pairs = sorted(document.items(), key=lambda pair: pair[0] != respelt(pair[0], known))
    stored = {respelt(key, known): value for key, value in pairs}
    return {key: _as_meant(key, value) for key, value in stored.items()}


def _misspellings(stored: dict[str, Any]) -> list[str]:
    """Other unknown keys may be a later version's."""
    return [
        f'"{key}" in {settings_path()} is not a setting, and is ignored. Did you mean "{near[0]}"?'
        for key in stored
        if key not in _VALID and (near := difflib.get_close_matches(key.lower(), _VALID, 1, _ALIKE))
    ]


def _repair(settings: Settings, what: str) -> str:
    copy = settings_path().with_suffix(".damaged.json")
    with suppress(OSError):
        shutil.copy(settings_path(), copy)
        save_settings(settings)
    return f"Some settings were damaged ({what}) and are back to defaults. The old file is {copy}."


def load_settings() -> tuple[Settings, str | None]:
    """Whatever is usable, and a note if anything was not."""
    try:
        stored = _stored()
    except (FileNotFoundError, NotADirectoryError):
        return Settings(), None
    except json.JSONDecodeError as error:
        return Settings(), _repair(Settings(), f"not JSON at line {error.lineno}")
    except UnicodeDecodeError:
        return Settings(), _repair(Settings(), "not saved as UTF-8")
    except (OSError, ValueError, RecursionError):
        return Settings(), _repair(Settings(), "the whole file")
    present = {key: stored[key] for key in _VALID if key in stored}
    damaged = [key for key, value in present.items() if not _VALID[key](value)]
    settings = Settings(**{key: value for key, value in present.items() if key not in damaged})
    notes = [_repair(settings, ", ".join(damaged))] if damaged else []
    return settings, " ".join(notes + _misspellings(stored)) or None


def save_settings(settings: Settings) -> str | None:
    """Keeps keys that a later version added. Returns a note if it could not save."""
    document: dict[str, Any] = {}
    with suppress(OSError, ValueError, RecursionError):
        document = _stored()
    if not _within(document.get("version"), (VERSION, 1e9), (int,)):
        document["version"] = VERSION
    try:
        settings_path().parent.mkdir(parents=True, exist_ok=True)
        with replacing(settings_path()) as draft:
            draft.write_text(json.dumps(document | asdict(settings), indent=2), "utf-8")
    except (OSError, UnbabbleError) as error:
        return f"Settings cannot be saved. {error}"
    return None
