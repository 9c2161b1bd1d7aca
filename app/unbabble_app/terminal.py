"""Text on the terminal. Names of files and devices stay text: they cannot steer it."""

import sys
from collections.abc import Sequence

from tqdm import tqdm

from unbabble import prepare


def plain(text: str) -> str:
    return "".join(
        c if c.isprintable() or (c.isspace() and c > "\x9f") else repr(c)[1:-1] for c in text
    )


def say(text: str) -> None:
    """On standard error, above any progress bar."""
    tqdm.write(plain(text), file=sys.stderr)


def note(text: str) -> None:
    say(f"unbabble: note: {text}")


def warn(text: str) -> None:
    say(f"unbabble: warning: {text}")


def table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Columns of text to the left, then of figures to the right."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]

    def line(row: list[str]) -> str:
        padded = (
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        return "  ".join(padded).rstrip()

    return "\n".join(map(line, cells))


def seconds_bar(label: str, total: float | None) -> tqdm:
    shape = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} s of audio [{remaining} left]"
    shape = shape if total else "{desc}: {n:.0f} s of audio"
    interval = 0.1 if sys.stderr.isatty() else 5
    return tqdm(desc=label, total=total, bar_format=shape, mininterval=interval)


def compile_engine(sound_first: bool = False) -> None:
    """Show the first compilation; later starts print nothing."""
    bars: list[tqdm] = []

    def show(done: int, total: int) -> None:
        if not bars:
            say("Compiling the engine for this processor. This happens once.")
            bars.append(tqdm(desc="compiling", total=total, unit="kernel", disable=None))
        bars[0].update(done - bars[0].n)

    try:
        prepare(show, sound_first=sound_first)
    finally:
        for bar in bars:
            bar.close()
