"""xDAWN spatial filters (Rivet, Souloumiac, Gibert and Attina, EUSIPCO 2008).

The continuous signal is modelled as X = D1 A1 + D2 A2 + N: a response A1 to each target, on top of a
response A2 to every flash. Least squares needs only D'D, which follows from the onsets, and D'X, which
is a sum of epochs. So the overlapping responses are unmixed without D or X ever being built.
"""

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.windows import REACH, taps

# Directions weaker than this share of the strongest are rounding noise: flat or bridged channels.
RANK_TOLERANCE = 1e-9


def target_response(
    epochs: Array, onsets: Array, is_target: Array, lengths: tuple[int, int] | None = None
) -> tuple[Array, Array]:
    """The least-squares response to a target, A1 (n_target, n_channels), and D1'D1 (n_target, n_target).

    epochs: (n_flashes, n_times, n_channels). onsets: (n_flashes,), in samples, possibly fractional.
    lengths: the samples in A1 and in A2, at most n_times. With none in A2, the model is mono-stimulus.
    """
    n_times = epochs.shape[1]
    n_target, n_common = np.minimum(lengths or (n_times, n_times), n_times)
    trains = [_impulse_train(onsets, chosen) for chosen in (is_target, np.ones_like(is_target))]
    gram = np.block([[_lagged_products(left, right, n_times) for right in trains] for left in trains])
    sums = np.vstack((epochs[is_target].sum(axis=0), epochs.sum(axis=0)))
    used = np.r_[:n_target, n_times : n_times + n_common]
    # A steady flash rate makes the Gram matrix all but singular.
    responses = np.linalg.pinv(gram[np.ix_(used, used)], rcond=RANK_TOLERANCE, hermitian=True) @ sums[used]
    return responses[:n_target], gram[:n_target, :n_target]


def signal_power(epochs: Array, onsets: Array) -> Array:
    """X'X (n_channels, n_channels) over the stretches that epochs cover, counting each sample once."""
    _, n_times, n_channels = epochs.shape
    order = np.argsort(onsets, kind="stable")
    own_samples = np.minimum(np.diff(np.round(onsets[order]), append=np.inf), n_times)
    own = np.zeros((len(epochs), n_times), dtype=bool)
    own[order] = np.arange(n_times) < own_samples[:, None]
    signal = epochs[own].reshape(-1, n_channels)
    power: Array = signal.T @ signal
    return power


def whitener(power: Array) -> Array:
    """W (n_channels, rank) with W' power W = I, leaving out the directions that hold no signal."""
    scale = np.sqrt(np.diag(power))
    scale = np.where(scale > RANK_TOLERANCE * scale.max(), scale, np.inf)
    values, vectors = np.linalg.eigh(power / np.outer(scale, scale))
    kept = values > RANK_TOLERANCE * values.max()
    result: Array = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    return result


def best_filters(evoked_power: Array, power: Array, n_components: int) -> Array:
    """The filters u with the largest u' evoked_power u / u' power u, (n_channels, n_components).

    Columns beyond the rank of the signal are zero.
    """
    white = whitener(power)
    _, vectors = np.linalg.eigh(white.T @ evoked_power @ white)
    found = (white @ vectors[:, ::-1])[:, :n_components]
    filters: Array = np.pad(found, ((0, 0), (0, n_components - found.shape[1])))
    return filters


def _impulse_train(onsets: Array, chosen: Array) -> Array:
    """The first column of D. An onset between samples is spread as the epocher interpolates it."""
    positions = onsets - np.floor(onsets.min()) + REACH
    train = np.zeros(int(positions.max()) + REACH + 2)
    for position in positions[chosen]:
        first, weights = taps(position)
        train[first : first + len(weights)] += weights
    return train


def _lagged_products(left: Array, right: Array, n_times: int) -> Array:
    """L'R (n_times, n_times) for the Toeplitz matrices whose first columns are `left` and `right`."""
    products = np.correlate(np.pad(right, n_times - 1), left, mode="valid")
    lags = np.subtract.outer(np.arange(n_times), np.arange(n_times))
    result: Array = products[lags + n_times - 1]
    return result
