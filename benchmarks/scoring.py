"""What the quality benchmarks share: the data's folder, BSS Eval, and running a separator."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy import fft, linalg, optimize

from unbabble_assets import RATE

# The distortion that BSS Eval forgives: a filter of 64 ms, a quarter of it ahead of time.
TAPS, TAPS_AHEAD = 1024, 256

Row = dict[str, float]


def bss_eval(references: np.ndarray, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """SDR and SIR in dB of every estimate against every reference, each (reference, estimate).

    fast_bss_eval gives SIR only for the pairs that it has matched itself.
    """
    references = np.pad(references, ((0, 0), (0, TAPS_AHEAD)))
    estimates = np.pad(estimates, ((0, 0), (TAPS_AHEAD, 0)))
    size = fft.next_fast_len(references.shape[1] + TAPS)
    ref, est = fft.rfft(references, size), fft.rfft(estimates, size)
    lags = fft.irfft(ref.conj()[:, None] * ref, size)
    gram = [[linalg.toeplitz(c[:TAPS], np.r_[c[0], c[:-TAPS:-1]]) for c in row] for row in lags]
    cross = fft.irfft(ref.conj()[:, None] * est, size)[..., :TAPS].transpose(0, 2, 1)

    def explained(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
        loaded = matrix + 1e-10 * matrix[0, 0] * np.eye(len(matrix))
        return (target * linalg.cho_solve(linalg.cho_factor(loaded), target)).sum(0)

    by_all = explained(np.block(gram), np.concatenate(cross))
    wanted = np.array([explained(gram[i][i], cross[i]) for i in range(len(ref))])

    def ratio(rest: np.ndarray) -> np.ndarray:
        return 10 * np.log10(np.maximum(wanted, 1e-30) / np.maximum(rest, 1e-25))

    return ratio((estimates**2).sum(1) - wanted), ratio(by_all - wanted)


def improvement(
    references: np.ndarray,
    outputs: np.ndarray,
    microphone: np.ndarray,
    order: np.ndarray | None = None,
) -> tuple[float, float, np.ndarray]:
    """The talkers' mean gain over `microphone` in SDR and in SIR, and the output of each talker.

    Signals are (channel, sample). Without an `order`, the one with the most SIR is taken.
    """
    sdr, sir = bss_eval(references, np.vstack([outputs, microphone]))
    if order is None:
        order = optimize.linear_sum_assignment(sir[:, :-1], maximize=True)[1]
    gains = [float(np.mean(m[range(len(order)), order] - m[:, -1])) for m in (sdr, sir)]
    return gains[0], gains[1], order


def write_mixture(path: Path, mixture: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    sf.write(path, mixture.T, RATE, "FLOAT")


def run_command(command: Sequence[str], mixture: np.ndarray, sources: int | None) -> np.ndarray:
    """Run `COMMAND MIX.wav -o OUT.wav [--sources N]`. Both signals are (channel, sample)."""
    with tempfile.TemporaryDirectory() as folder:
        mix, out = Path(folder, "mix.wav"), Path(folder, "out.wav")
        write_mixture(mix, mixture)
        call = [*command, str(mix), "-o", str(out)]
        call += ["--sources", str(sources)] if sources else []
        try:
            done = subprocess.run(call, capture_output=True, text=True, check=False)
        except OSError as error:
            sys.exit(f"{command[0]} cannot be run: {error.strerror}. Check the name and PATH.")
        if done.returncode or not out.is_file():
            sys.exit(f"{' '.join(call)} gave no result: {done.stderr.strip()}")
        outputs, rate = sf.read(out, always_2d=True)
    if (len(outputs), rate) != (mixture.shape[1], RATE) or not np.isfinite(outputs).all():
        sys.exit(
            f"{command[0]} must write {mixture.shape[1]} finite frames at {RATE} Hz. "
            f"It wrote {len(outputs)} at {rate} Hz."
        )
    return outputs.T


def _data_folder(text: str) -> Path:
    if not any(Path(text, "speech").glob("*.flac")):
        raise argparse.ArgumentTypeError(f"{text} has no speech/*.flac. See docs/data.md.")
    return Path(text)


def data_file(data: Path, name: str) -> np.ndarray:
    """(channel, sample), or (sample) if there is one channel."""
    try:
        samples, rate = sf.read(data / name)
    except sf.LibsndfileError:
        sys.exit(f"{data / name} is missing or is not audio. See docs/data.md.")
    if rate != RATE:
        sys.exit(f"{data / name} is at {rate} Hz. Resample it to {RATE} Hz.")
    return samples.T


def data_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--data", type=_data_folder, required=True, metavar="FOLDER", help="see docs/data.md"
    )
    return parser


def card_parser(description: str | None, suites: Collection[str]) -> argparse.ArgumentParser:
    """The options of a script that scores a command. The first suite is the default."""
    parser = data_parser(description)
    parser.add_argument("--suite", choices=suites, default=next(iter(suites)))
    parser.add_argument("--only", default="", metavar="TEXT", help="scenes with this in their name")
    parser.add_argument("--json", action="store_true", help="one JSON object per row")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="save the mixtures and stop")
    parser.add_argument("command", nargs="*", help="the separator, after --")
    return parser


def chosen_scenes(
    parser: argparse.ArgumentParser, args: argparse.Namespace, suites: Mapping[str, Collection[str]]
) -> list[str]:
    if not (args.write or args.command):
        parser.error("give a command after --, or --write")
    names = [name for name in suites[args.suite] if args.only in name]
    if not names:
        parser.error(f"--only matches none of {', '.join(suites[args.suite])}")
    return names


class Table:
    """Prints rows as they come, aligned or as JSON. A missing figure is nan, or null."""

    def __init__(self, title: str, columns: Sequence[str], as_json: bool = False) -> None:
        self._widths, self._as_json = {c: max(len(c), 7) for c in columns}, as_json
        if not as_json:
            print(f"{title:16}", *(f"{c:>{width}}" for c, width in self._widths.items()))

    def add(self, name: str, row: Row, **remarks: object) -> None:
        if self._as_json:
            figures = {c: None if math.isnan(row[c]) else row[c] for c in self._widths}
            print(json.dumps({"scene": name, **figures, **remarks}), flush=True)
        else:
            cells = (f"{row[c]:{width}.1f}" for c, width in self._widths.items())
            print(f"{name:16}", *cells, *(f" {k} {v}" for k, v in remarks.items()), flush=True)
