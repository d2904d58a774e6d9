"""A full-screen P300 speller that talks to `p300flow run json-lsl`. It needs only pygame and pylsl.

Space starts, and Escape quits. The person first copies the marked letters, and then spells freely.
"""

import argparse
import itertools
import json
import random
import sys
from collections.abc import Collection

import pygame
import pylsl

LAYOUT = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_"]
LINES = [*LAYOUT, *("".join(column) for column in zip(*LAYOUT, strict=True))]
BLACK, DIM, LIT, CUE = (0, 0, 0), (70, 70, 70), (255, 255, 255), (255, 190, 0)


class Speller:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        info = pylsl.StreamInfo(options.markers, "Markers", 1, pylsl.IRREGULAR_RATE, "string", options.markers)
        self.markers = pylsl.StreamOutlet(info)
        self.replies: pylsl.StreamInlet | None = None
        self.decided: set[int] = set()
        self.space_pressed = False
        self.text = self.status = ""
        pygame.init()
        size = (960, 720) if options.window else pygame.display.get_desktop_sizes()[0]
        self.screen = pygame.display.set_mode(
            size, pygame.SCALED | (0 if options.window else pygame.FULLSCREEN), vsync=1
        )
        self.letters, self.caption = (pygame.font.Font(None, size[1] // share) for share in (8, 16))

    def show(self, lit: Collection[str] = (), colour: tuple[int, int, int] = LIT) -> float:
        """Draw the grid, and return the LSL time at which it reached the screen."""
        width, height = self.screen.get_size()
        self.screen.fill(BLACK)
        self.screen.blit(self.caption.render(self.status or self.text[-40:], True, CUE), (width // 12, height // 24))
        for row, symbols in enumerate(LAYOUT):
            for column, symbol in enumerate(symbols):
                image = self.letters.render(symbol, True, colour if symbol in lit else DIM)
                centre = (width * (column + 1) / (len(symbols) + 1), height * (row + 1.5) / (len(LAYOUT) + 1.2))
                self.screen.blit(image, image.get_rect(center=centre))
        pygame.display.flip()
        return pylsl.local_clock()

    def send(self, event: str, stamp: float, **details: object) -> None:
        self.markers.push_sample([json.dumps({"event": event, **details})], stamp)

    def wait(self, until: float) -> None:
        """Keep an eye on the keyboard and on the decisions until that LSL time."""
        while True:
            for event in pygame.event.get():
                key = event.key if event.type == pygame.KEYDOWN else None
                if event.type == pygame.QUIT or key == pygame.K_ESCAPE:
                    sys.exit()
                self.space_pressed |= key == pygame.K_SPACE
            while self.replies and (sample := self.replies.pull_sample(0.0)[0]):
                decision = json.loads(sample[0])
                self.decided.add(decision["id"])
                if decision["reason"] != "calibration":
                    self.text += decision["symbol"] or ""
                    print(decision["symbol"] or f"no letter: {decision['reason']}", flush=True)
            if pylsl.local_clock() >= until:
                return
            pygame.time.wait(1)

    def connect(self) -> None:
        self.status = "Waiting for p300flow"
        while not (found := pylsl.resolve_byprop("name", self.options.decisions, timeout=1.0)):
            self.wait(self.show())
        self.replies = pylsl.StreamInlet(found[0])
        self.replies.open_stream(timeout=10.0)
        self.status = "Press space when p300flow says that it is ready"
        print(self.status, file=sys.stderr, flush=True)
        while not (self.space_pressed and self.markers.have_consumers()):
            self.wait(self.show() + 0.05)

    def trial(self, number: int, target: str | None) -> None:
        options = self.options
        self.status = f"Count the flashes of {target}" if target else ""
        self.wait(self.show(target or "", CUE) + options.pause / 2)
        self.wait(self.show(target or "", CUE) + options.pause / 2)
        self.wait(self.show() + options.pause / 4)
        self.send("trial_start", pylsl.local_clock(), id=number, layout=LAYOUT, target=target)
        for line in (own for _ in range(options.repetitions) for own in random.sample(LINES, len(LINES))):
            if number in self.decided:
                break
            onset = self.show(line)
            self.send("flash", onset, symbols=list(line))
            self.wait(onset + options.interval * 0.6)
            self.show()
            self.wait(onset + options.interval)
        self.send("trial_end", pylsl.local_clock())

    def run(self) -> None:
        self.connect()
        numbers = itertools.count()
        for target in self.options.calibrate.upper().replace(" ", "_"):
            self.trial(next(numbers), target)
        self.send("train", pylsl.local_clock())
        for number in numbers:
            self.trial(number, None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--calibrate", default="QUICK_FOX5", help="the letters to copy; '' if there is a model")
    parser.add_argument("--repetitions", type=int, default=12, help="the most flashes of each line for a letter")
    parser.add_argument("--interval", type=float, default=0.167, help="seconds from one flash to the next")
    parser.add_argument("--pause", type=float, default=3.0, help="seconds between letters")
    parser.add_argument("--markers", default="p300flowMarkers", help="the name of the stream to send")
    parser.add_argument("--decisions", default="p300flow", help="the name of the stream to read")
    parser.add_argument("--window", action="store_true", help="use a window, not the whole screen")
    Speller(parser.parse_args()).run()
