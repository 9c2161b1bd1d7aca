"""The paper's two oracles, which know each talker's own microphone signals.

Each finds a talker's relative transfer function h, from microphone 1 to microphone 2, by least
squares; h ∗ x₁ − x₂ then holds only the other talker. Like the blind methods, the results are
scaled to the first microphone, here by least squares too.
"""

import numpy as np
from scipy import linalg, signal

LENGTH = 2048
_AHEAD = LENGTH // 2  # as far ahead as a gain per bin reaches


def _best_fit(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The FIR filter from `source` to `target`, with _AHEAD taps before time zero."""
    zero = len(source) - 1
    auto = signal.correlate(source, source)[zero : zero + LENGTH]
    cross = signal.correlate(target, source)[zero - _AHEAD : zero - _AHEAD + LENGTH]
    auto[0] *= 1 + 1e-8
    return np.asarray(linalg.solve_toeplitz(auto, cross))


def _apply(taps: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return np.asarray(signal.fftconvolve(samples, taps)[_AHEAD : _AHEAD + len(samples)])


def time_domain(images: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """TD: FIR filters, applied by linear convolution. Returns (talker, sample)."""
    fade = signal.get_window(("tukey", 0.05), images.shape[2])  # cut-off ends would bias the fit
    outputs = [
        _apply(_best_fit(*(other * fade)), mixture[0]) - mixture[1] for other in images[::-1]
    ]
    return np.array([_apply(_best_fit(y * fade, mixture[0] * fade), y) for y in outputs])


def frequency_domain(images: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """FD: one gain per bin, which is a circular convolution. Returns (talker, sample)."""

    def best_gain(source: np.ndarray, target: np.ndarray) -> np.ndarray:
        power = (abs(source) ** 2).sum(-1, keepdims=True) + 1e-30
        return np.asarray((target * source.conj()).sum(-1, keepdims=True) / power)

    stft = signal.ShortTimeFFT(signal.get_window("hamming", LENGTH), LENGTH // 2, 1)
    others, spectra = stft.stft(images[::-1]), stft.stft(mixture)
    outputs = best_gain(others[:, 0], others[:, 1]) * spectra[0] - spectra[1]
    return np.asarray(stft.istft(best_gain(outputs, spectra[0]) * outputs, k1=mixture.shape[1]))
