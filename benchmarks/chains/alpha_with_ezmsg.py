"""ezmsg, with ezmsg-sigproc's units. Its resampler draws lines between samples, with no filter against aliasing."""

import asyncio
import sys
from collections.abc import AsyncGenerator
from itertools import pairwise

import alpha_work as work
import ezmsg.core as ez
from ezmsg.sigproc.aggregate import AggregationFunction
from ezmsg.sigproc.bandpower import BandPowerTransformer
from ezmsg.sigproc.butterworthfilter import ButterworthFilter
from ezmsg.sigproc.resample import ResampleUnit
from ezmsg.sigproc.spectrogram import SpectrogramSettings
from ezmsg.sigproc.spectrum import SpectralTransform, WindowFunction
from ezmsg.util.messages.axisarray import AxisArray


class Feed(ez.Unit):
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)

    @ez.publisher(OUTPUT_SIGNAL)
    async def publish(self) -> AsyncGenerator:
        for index, (wait, block) in enumerate(work.due_blocks(*sys.argv[2:])):
            await asyncio.sleep(wait)
            axes = {"time": AxisArray.TimeAxis(work.RATE, index * work.CHUNK / work.RATE)}
            yield self.OUTPUT_SIGNAL, AxisArray(block, ["time", "ch"], axes)


class BandPower(ez.Unit):
    """Calls the transformer directly, since the unit of ezmsg-sigproc 3.11.1 fails in its asynchronous call."""

    INPUT_SIGNAL = ez.InputStream(AxisArray)
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)

    async def initialize(self):
        spectrum = SpectrogramSettings(
            window_dur=work.WINDOW,
            window_shift=work.STEP,
            window=WindowFunction.HANNING,
            transform=SpectralTransform.REL_POWER,
        )
        self.transform = BandPowerTransformer(
            spectrogram_settings=spectrum, bands=[work.ALPHA], aggregation=AggregationFunction.SUM
        )

    @ez.subscriber(INPUT_SIGNAL)
    @ez.publisher(OUTPUT_SIGNAL)
    async def receive(self, message) -> AsyncGenerator:
        if (powers := self.transform(message)) is not None and powers.data.size:
            yield self.OUTPUT_SIGNAL, powers


class Drain(ez.Unit):
    INPUT_SIGNAL = ez.InputStream(AxisArray)

    async def initialize(self):
        self.number = round(work.WINDOW / work.STEP)

    @ez.subscriber(INPUT_SIGNAL)
    async def receive(self, message):
        for powers in message.data:
            work.leave(sys.argv[1], self.number, powers)
            self.number += 1


if __name__ == "__main__":
    units = {
        "FEED": Feed(),
        "SLOW": ResampleUnit(resample_rate=work.NEW_RATE),
        "FILTER": ButterworthFilter(axis="time", order=work.ORDER, cuton=work.LOW, cutoff=work.HIGH, coef_type="sos"),
        "ALPHA": BandPower(),
        "DRAIN": Drain(),
    }
    links = [(sender.OUTPUT_SIGNAL, receiver.INPUT_SIGNAL) for sender, receiver in pairwise(units.values())]
    ez.run(components=units, connections=links, process_components=list(units.values()))
