"""The loudspeaker's channels, and the two alarms."""

import numpy as np
import pygame

RATE, N_CHANNELS = 44_100, 2
SPEECH_CHANNEL, ALARM_CHANNEL, TROUBLE_CHANNEL = 0, 1, 2
# Seconds and hertz, with a rest so that speech can still be heard. A call is two rising beeps, and trouble three long
# falling tones an octave lower.
ALARMS = {
    ALARM_CHANNEL: ((0.25, 880), (0.25, 1175), (1.0, 0)),
    TROUBLE_CHANNEL: ((0.6, 523), (0.6, 440), (0.6, 349), (2.0, 0)),
}


def open_channel(number: int) -> "pygame.mixer.Channel":
    pygame.mixer.init(RATE, -16, N_CHANNELS, allowedchanges=0)
    return pygame.mixer.Channel(number)


def sound_alarm(number: int, is_on: bool) -> None:
    """Raises `pygame.error` if there is no loudspeaker."""
    channel = open_channel(number)
    if not is_on:
        channel.stop()
        return
    tones = [np.sin(2 * np.pi * hertz * np.arange(0, seconds, 1 / RATE)) for seconds, hertz in ALARMS[number]]
    samples = np.repeat(20_000 * np.concatenate(tones), N_CHANNELS).astype(np.int16)
    channel.play(pygame.mixer.Sound(buffer=samples.tobytes()), loops=-1)
