"""ezmsg, with ezmsg-sigproc's units."""

import asyncio
import sys
from collections.abc import AsyncGenerator
from itertools import pairwise

import ezmsg.core as ez
import work
from ezmsg.sigproc.affinetransform import AffineTransform
from ezmsg.sigproc.butterworthfilter import ButterworthFilter
from ezmsg.sigproc.downsample import Downsample
from ezmsg.util.messages.axisarray import AxisArray


class Feed(ez.Unit):
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)

    @ez.publisher(OUTPUT_SIGNAL)
    async def publish(self) -> AsyncGenerator:
        feed = work.Feed(*sys.argv[1:])
        for index in range(feed.n_chunks):
            await asyncio.sleep(feed.wait())
            axes = {"time": AxisArray.TimeAxis(work.RATE, index * work.CHUNK / work.RATE)}
            yield self.OUTPUT_SIGNAL, AxisArray(feed.take(), ["time", "ch"], axes)
        feed.finish()


class Drain(ez.Unit):
    INPUT_SIGNAL = ez.InputStream(AxisArray)

    async def initialize(self):
        self.drain = work.Drain(*sys.argv[1:3])

    @ez.subscriber(INPUT_SIGNAL)
    async def receive(self, message):
        if self.drain.add(message.data):
            raise ez.NormalTermination


if __name__ == "__main__":
    units = {
        "FEED": Feed(),
        "FILTER": ButterworthFilter(axis="time", order=work.ORDER, cuton=work.LOW, cutoff=work.HIGH, coef_type="sos"),
        "THIN": Downsample(factor=work.FACTOR),
        "PROJECT": AffineTransform(weights=work.WEIGHTS, axis="ch"),
        "DRAIN": Drain(),
    }
    links = [(sender.OUTPUT_SIGNAL, receiver.INPUT_SIGNAL) for sender, receiver in pairwise(units.values())]
    apart = None if work.IS_ONE_PROCESS else list(units.values())
    ez.run(components=units, connections=links, process_components=apart)
