"""The separators that Unbabble is compared with. Each takes and returns (channel, sample)."""

from functools import partial

import numpy as np
import pyroomacoustics as pra
from scipy import signal

from unbabble import Separator
from unbabble_assets import RATE


def unbabble_live(mixture: np.ndarray, algorithm: str) -> np.ndarray:
    """Unbabble at its defaults, with its latency taken out."""
    separator = Separator(len(mixture), RATE, algorithm=algorithm)
    padded = np.pad(mixture.T, ((0, separator.latency), (0, 0)))
    return separator.process(padded)[separator.latency :].T


def pra_offline(
    mixture: np.ndarray, method: str, frame: int, hop: int, **options: object
) -> np.ndarray:
    """A per-bin method of `pyroomacoustics.bss`, which sees the whole recording first."""
    np.random.seed(0)  # ILRMA and FastMNMF draw their start from NumPy's global generator
    stft = signal.ShortTimeFFT(signal.get_window("hamming", frame), hop, RATE)
    spectra = getattr(pra.bss, method)(stft.stft(mixture).T, **options)
    return stft.istft(spectra.T, k1=mixture.shape[1])


def pra_trinicon(mixture: np.ndarray, filter_length: int, **options: float) -> np.ndarray:
    """pyroomacoustics' block-online TRINICON, with its delay of half a filter taken out."""
    delay = filter_length // 2
    padded = np.pad(mixture, ((0, 0), (0, delay)))
    return pra.bss.trinicon(padded, filter_length=filter_length, **options)[:, delay:]


def textbook_auxiva(
    mixture: np.ndarray, frame: int, hop: int, model: str, forgetting: float
) -> np.ndarray:
    """Frame-wise online AuxIVA: recursive covariances and one IP sweep per frame, in NumPy."""
    samples, count = np.pad(mixture.T, ((0, frame), (0, 0))), len(mixture)
    window = np.sqrt(signal.get_window("hann", frame) * 2 * hop / frame)[:, None]
    demixing = np.tile(np.eye(count, dtype=complex), (frame // 2 + 1, 1, 1))
    covariances, outputs = 1e-3 * np.array([demixing] * count), np.zeros(samples.shape)
    for start in range(0, mixture.shape[1], hop):
        spectrum = np.fft.rfft(samples[start : start + frame] * window, axis=0)[..., None]
        products = spectrum @ spectrum.conj().mT
        norms = np.linalg.norm(demixing @ spectrum, axis=(0, 2)) + 1e-9
        scales = norms**2 / len(spectrum) if model == "gauss" else norms
        for q in range(count):
            covariances[q] += (1 - forgetting) * (products / scales[q] - covariances[q])
            row = np.linalg.solve(demixing @ covariances[q], np.eye(count)[:, q : q + 1])
            row /= np.sqrt(row.conj().mT @ covariances[q] @ row)
            demixing[:, q] = row[..., 0].conj()
        scaled = np.linalg.inv(demixing)[:, 0] * (demixing @ spectrum)[..., 0]
        outputs[start : start + frame] += np.fft.irfft(scaled, axis=0) * window
    return outputs[:-frame].T


def describe(setting: partial) -> str:
    """A peer with its arguments bound, as `auxiva frame=4096 hop=2048`."""
    options = dict(setting.keywords)
    name = options.pop("method", setting.func.__name__)
    return " ".join([name, *(f"{key}={value}" for key, value in options.items())])
