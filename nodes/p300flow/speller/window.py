"""The screen, one frame at a time."""

import statistics
import time
from itertools import pairwise

import pygame
import pylsl

from p300flow.speller.drawing import Painter
from p300flow.speller.scenes import Scene
from p300flow.speller.settings import Settings

WINDOW_SIZE = (1280, 720)
MEASURED_FRAMES = 40
# No screen shows frames faster than this, so flips that return sooner are not waiting for one.
SHORTEST_FRAME = 1 / 400
UNLOCKED_FRAME = 1 / 60


class Window:
    def __init__(self, settings: Settings, *, full_screen: bool) -> None:
        pygame.display.init()
        pygame.font.init()
        pygame.display.set_caption("p300flow speller")
        size, flags = (pygame.display.get_desktop_sizes()[0], pygame.FULLSCREEN) if full_screen else (WINDOW_SIZE, 0)
        try:
            surface = pygame.display.set_mode(size, flags | pygame.SCALED, vsync=1)
        except pygame.error:
            surface = pygame.display.set_mode(size, flags)
        pygame.mouse.set_visible(not full_screen)
        self._painter = Painter(surface, settings)
        self._scene: Scene | None = None
        gaps = [later - earlier for earlier, later in pairwise(self._flip() for _ in range(MEASURED_FRAMES))]
        refresh = pygame.display.get_current_refresh_rate()
        self.frame_seconds = statistics.median(gaps)
        # A slow renderer's flips take time too, but do not keep to the screen's rate.
        self.is_locked = self.frame_seconds > SHORTEST_FRAME and abs(self.frame_seconds * refresh - 1) < 0.05
        if not self.is_locked:
            self.frame_seconds = UNLOCKED_FRAME
        self._shown_at: float = pylsl.local_clock()
        # Of those during flashing.
        self.n_frames = self.n_dropped = 0

    def show(self, scene: Scene, *, is_timed: bool = False) -> float:
        """Show it for the next frame, and give the LSL time at which that began."""
        is_new, self._scene = scene != self._scene, scene
        if is_new or self.is_locked:
            self._painter.draw(scene)
        if not self.is_locked:
            time.sleep(max(0.0, self._shown_at + self.frame_seconds - pylsl.local_clock()))
        due = self._shown_at + self.frame_seconds
        stamp: float = self._flip() if is_new or self.is_locked else pylsl.local_clock()
        n_dropped = int((stamp - due) / self.frame_seconds + 0.5 * self.is_locked)
        self._shown_at = stamp if self.is_locked or n_dropped else due
        if is_timed:
            self.n_frames, self.n_dropped = self.n_frames + 1 + n_dropped, self.n_dropped + n_dropped
        return stamp

    def keys(self) -> set[str]:
        """Those pressed since the last call. Closing the window counts as Escape."""
        events = pygame.event.get()
        if any(event.type == pygame.WINDOWEXPOSED for event in events):
            self._scene = None
        pressed = {pygame.key.name(event.key) for event in events if event.type == pygame.KEYDOWN}
        return pressed | {"escape" for event in events if event.type == pygame.QUIT}

    def close(self) -> None:
        pygame.quit()

    @staticmethod
    def _flip() -> float:
        pygame.display.flip()
        stamp: float = pylsl.local_clock()
        return stamp
