"""Error bars for functions of correlated averages, and a test of equilibration."""

from collections.abc import Callable, Iterable

import numpy as np

from ..._checks import Floats, Ints

_Estimator = Callable[[Floats], dict[str, Floats]]

_DRIFT_IN_ERRORS = 6.0
_FEWEST_SAMPLES = 10  # independent ones, below which an error bar is a guess
_FEWEST_BINS = 16  # in which a drift can be told from noise
_RESOLUTION = 2e-6  # relative; smaller changes are single-precision rounding


def variance_of_mean(series: Floats) -> Floats:
    """Return the squared error of the mean of series (replicas, time, ...).

    The autocovariance is summed in pairs of lags for as long as these are positive and falling:
    Geyer's initial monotone sequence, Statistical Science 7, 473 (1992). It is taken about the
    mean of all replicas, so that replicas which disagree widen the error.
    """
    replicas, length = series.shape[:2]
    spectrum = np.fft.rfft(series - series.mean(axis=(0, 1)), 2 * length, axis=1)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
    covariance = np.fft.irfft(power, axis=0)[: length + length % 2] / length
    pairs = np.minimum.accumulate(np.maximum(covariance[::2] + covariance[1::2], 0), axis=0)
    total = np.maximum(2 * pairs.sum(axis=0) - covariance[0], covariance[0] / 2)
    # Subtracting the sample's own mean lowers every lag by the variance that is sought.
    lags = np.clip(4 * (pairs > 0).sum(axis=0) - 1, 1, length / 2)
    return total / (replicas * length - lags)


def influences(
    estimator: _Estimator, sums: Floats, counts: Ints
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return the estimates, and the jackknife's pseudo-value of each bin, less the estimate.

    `sums` is (replicas, bins, columns), and `counts` the measurements in each bin. The latter are
    a time series (replicas, bins, ...) whose mean has the error of the estimate.
    """
    total, samples = sums.sum(axis=(0, 1)), len(sums) * counts.sum()
    values = estimator(total / samples)
    without = estimator((total - sums) / (samples - counts)[:, None])
    others = len(sums) * len(counts) - 1
    return values, {name: others * (values[name] - without[name]) for name in values}


def standard_errors(pseudo_values: dict[str, Floats]) -> dict[str, Floats]:
    """Return the error of each estimate."""
    columns = [x.reshape(*x.shape[:2], -1) for x in pseudo_values.values()]
    series = np.concatenate(columns, axis=2)
    unit = np.abs(series).max(axis=(0, 1)) + np.finfo(float).tiny  # squares of joules underflow
    errors = unit * np.sqrt(variance_of_mean(series / unit))
    split = np.split(errors, np.cumsum([column.shape[2] for column in columns]))
    return {
        name: split[n].reshape(x.shape[2:]) for n, (name, x) in enumerate(pseudo_values.items())
    }


def settled(
    values: dict[str, Floats], pseudo_values: dict[str, Floats], names: Iterable[str]
) -> bool:
    """Tell whether the named estimates have stopped drifting, and rest on enough samples."""
    for name in names:
        spread = np.ptp(pseudo_values[name])
        if spread <= _RESOLUTION * abs(values[name]):
            continue
        series = pseudo_values[name] / spread
        length = series.shape[1]
        if series.var() < _FEWEST_SAMPLES * variance_of_mean(series):
            return False
        if length >= _FEWEST_BINS:
            # The noise is judged from the late half, where a transient cannot inflate it.
            early, late = series[:, : length // 8], series[:, length // 2 :]
            noise = np.sqrt(variance_of_mean(late) * (1 + late.size / early.size))
            if abs(early.mean() - late.mean()) > _DRIFT_IN_ERRORS * noise:
                return False
    return True
