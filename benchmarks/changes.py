"""Ways in which a day can differ from the calibration's, done to a recording. The noise is simulated."""

import numpy as np
from msgspec.structs import replace
from scipy import signal as dsp

from p300flow.trials.frames import Flash

EEG_BAND = (0.5, 16.0)
COLOURS = ("white", "pink", "brown", "muscle", "movement", "reference", "like EEG")


def delayed(recording, seconds):
    """Responses come that much later after their markers."""
    return replace(recording, events=tuple(replace(own, onset=own.onset - seconds) for own in recording.events))


def scrambled(recording, random):
    """Real responses, with markers that name other flashes."""
    lit = iter(random.permutation([event.cells for event in recording.events if isinstance(event, Flash)]).tolist())
    return replace(
        recording,
        events=tuple(
            replace(event, cells=tuple(next(lit))) if isinstance(event, Flash) else event for event in recording.events
        ),
    )


def amplified(recording, gain):
    return replace(recording, signal=recording.signal * gain)


def without(recording, names):
    kept = [column for column, name in enumerate(recording.channels) if name not in names]
    return replace(recording, signal=recording.signal[:, kept], channels=tuple(recording.channels[own] for own in kept))


def resampled(recording, rate):
    samples = dsp.resample_poly(recording.signal, rate, round(recording.rate), padtype="edge")
    return replace(recording, signal=samples, rate=float(rate))


def with_noise(recording, colour, times, random, *, alone=False, bursts=None):
    """Noise that many times the EEG's size in the decoder's band is added to it, or takes its place.

    bursts: (seconds on, seconds off), beginning anywhere in that cycle.
    """
    eeg = _in_band(recording.signal, recording.rate)
    noise = _noise(colour, eeg, recording.rate, random)
    noise *= times * _size(eeg) / _size(_in_band(noise, recording.rate))
    if bursts:
        phase = (np.arange(len(noise)) / recording.rate + random.uniform(0, sum(bursts))) % sum(bursts)
        noise *= (phase < bursts[0])[:, None]
    return replace(recording, signal=noise if alone else recording.signal + noise)


def _noise(colour, eeg, rate, random):
    frequencies = np.fft.rfftfreq(len(eeg), 1 / rate).clip(0.1)[:, None]
    if colour == "like EEG":
        # The person's own spectra and correlations, with no response left: the hardest noise to tell from EEG.
        limit = 5 * _size(eeg)
        turns = np.exp(2j * np.pi * random.random(frequencies.shape))
        return np.fft.irfft(np.fft.rfft(eeg.clip(-limit, limit), axis=0) * turns, len(eeg), axis=0)
    shape = {
        "white": 1.0,
        "pink": frequencies**-0.5,
        "brown": 1 / frequencies,
        "muscle": frequencies**2 / (frequencies**2 + 20**2),
        "movement": 1 / (1 + (frequencies / 2) ** 4),
        "reference": frequencies**-0.5,
    }[colour]
    n_sources = {"reference": 1, "movement": 3}.get(colour, eeg.shape[1])
    sources = np.fft.irfft(np.fft.rfft(random.normal(size=(len(eeg), n_sources)), axis=0) * shape, len(eeg), axis=0)
    if colour == "movement":
        return sources @ random.normal(size=(n_sources, eeg.shape[1]))
    return sources * np.ones(eeg.shape[1])


def _in_band(samples, rate):
    return dsp.sosfiltfilt(dsp.butter(2, EEG_BAND, "bandpass", fs=rate, output="sos"), samples.astype(float), axis=0)


def _size(samples):
    """The middle channel's standard deviation, by medians, which transients do not move."""
    return 1.4826 * np.median(np.median(np.abs(samples), axis=0))
