"""The position and width of the strongest line in a power spectrum.

Time is counted in samples here, so frequencies run from -pi to pi.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._checks import Floats

_FLOOR = 0.1  # of the line's height: wings lower than this fade out of the fit
_TOLERANCE = 1e-5  # of the line's width
_MOST_ITERATIONS = 200
_PATIENCE = 30  # iterations, after which the steps are halved


class Line(NamedTuple):
    """One estimate from each spectrum: their mean is the fit, their scatter its error."""

    position: Floats
    width: Floats


def frequencies(samples: int) -> Floats:
    """Return the frequencies of `periodogram`, ascending."""
    return np.pi * np.arange(-samples, samples) / samples


def periodogram(signal: np.ndarray) -> Floats:
    """Return |sum_t signal(t) exp(i omega t)|^2 / samples, with time along the last axis.

    Padding to twice the length keeps the whole autocorrelation, so that a line narrower than the
    spacing of the frequencies can still be located.
    """
    samples = signal.shape[-1]
    return np.abs(_transform(signal)) ** 2 / samples


def fit_line(spectra: Floats, positive: bool = False) -> Line | None:
    """Fit a damped oscillation to the mean of independent periodograms, (groups, frequencies).

    The model is the exact expectation of the periodogram, with its leakage and aliasing. The noise
    of a periodogram is proportional to its height, and the weights say so near the line. Far from
    it they vanish, which keeps other branches out. Returns None if there is no line to fit.
    With `positive` the search starts from the strongest line above zero frequency.
    """
    power = spectra.mean(axis=0)
    if not power.max() > 0:
        return None
    spectra, power = spectra / power.max(), power / power.max()
    samples = len(power) // 2
    omega = frequencies(samples)
    first = samples if positive else 0
    position = omega[first + power[first:].argmax()]
    width = max(2 * power.mean() - 2 / samples, 0.0)  # from the area, less what the window adds
    for iteration in range(_MOST_ITERATIONS):
        seen_width = abs(width) + 2 / samples
        envelope = 1 / (1 + (2 * np.sin((omega - position) / 2) / seen_width) ** 2)
        weight = envelope / (envelope + _FLOOR) ** 2
        basis = weight * _shape_and_slopes(position, width, samples)
        solver = np.linalg.pinv(basis.T) * weight
        height, *moves = solver @ power
        if height <= 0:
            return None
        step = np.array(moves) / height
        size = np.abs(step).max() / seen_width
        if size < _TOLERANCE:
            deviations = solver[1:] @ (spectra - power).T / height
            position = (position + np.pi) % (2 * np.pi) - np.pi
            return Line(position + deviations[0], width + deviations[1])
        # Short steps at first, and ever more cautious ones if the iteration oscillates.
        position, width = [position, width] + step / max(1 + iteration / _PATIENCE, 2 * size)
        if not -3 / samples < width < 2 * np.pi:
            return None
    return None


def _transform(signal: np.ndarray) -> np.ndarray:
    padded = fft.ifft(signal, 2 * signal.shape[-1], norm="forward")
    return fft.fftshift(padded, axes=-1)


def _shape_and_slopes(position: float, width: float, samples: int) -> Floats:
    """Return the mean periodogram of a line of unit power, and its derivatives by the two."""
    t = np.arange(samples)
    correlation = (1 - t / samples) * np.exp(-(width + 1j * position) * t)
    correlation[0] /= 2  # shared between positive and negative times
    return 2 * _transform(correlation * np.array([t**0, -1j * t, -t])).real
