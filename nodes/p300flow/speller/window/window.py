"""The screen, one frame at a time."""

import statistics
import time
from collections import deque
from itertools import pairwise

import pygame
import pylsl

from p300flow.speller.window.drawing import Painter
from p300flow.speller.window.scenes import Overlay, Scene
from p300flow.speller.window.settings import Settings

WINDOW_SIZE = (1280, 720)
MEASURED_FRAMES = 40
# No screen shows frames faster than this, so flips that return sooner are not waiting for one.
SHORTEST_FRAME = 1 / 400
UNLOCKED_FRAME = 1 / 60
LEAVING = (pygame.WINDOWFOCUSLOST, pygame.WINDOWMINIMIZED)


class Window:
    def __init__(self, settings: Settings, *, full_screen: bool) -> None:
        pygame.display.init()
        pygame.font.init()
        pygame.display.set_caption("p300flow speller")
        sizes = pygame.display.get_desktop_sizes()
        # A monitor that is unplugged must not keep the person from writing.
        self.lacks_screen = settings.screen > len(sizes)
        screen = 0 if self.lacks_screen else settings.screen - 1
        size, flags = (sizes[screen], pygame.FULLSCREEN) if full_screen else (WINDOW_SIZE, 0)
        try:
            surface = pygame.display.set_mode(size, flags | pygame.SCALED, display=screen, vsync=1)
        except pygame.error:
            surface = pygame.display.set_mode(size, flags, display=screen)
        pygame.mouse.set_visible(not full_screen)
        self.painter = Painter(surface, settings)
        self._shown: tuple[Scene, Overlay] | None = None
        gaps = [later - earlier for earlier, later in pairwise(self._flip() for _ in range(MEASURED_FRAMES))]
        refresh = pygame.display.get_current_refresh_rate()
        self.frame_seconds = statistics.median(gaps)
        # A slow renderer's flips take time too, but do not keep to the screen's rate.
        self.is_locked = self.frame_seconds > SHORTEST_FRAME and abs(self.frame_seconds * refresh - 1) < 0.05
        if not self.is_locked:
            self.frame_seconds = UNLOCKED_FRAME
        self._shown_at = self.now()
        self._gaps = deque(gaps, MEASURED_FRAMES)
        # SDL's dummy drivers show nothing to anyone.
        self.is_visible = pygame.display.get_driver() not in ("dummy", "offscreen")
        # Of those during flashing.
        self.n_frames = self.n_dropped = 0

    def show(self, scene: Scene, overlay: Overlay, *, is_timed: bool = False) -> float:
        """Show it for the next frame, and give the LSL time at which that began."""
        is_new, self._shown = (scene, overlay) != self._shown, (scene, overlay)
        if is_new or self.is_locked:
            self.painter.draw(scene, overlay)
        if not self.is_locked:
            time.sleep(max(0.0, self._shown_at + self.frame_seconds - self.now()))
        due = self._shown_at + self.frame_seconds
        stamp: float = self._flip() if is_new or self.is_locked else self.now()
        n_dropped = max(0, int((stamp - due) / self.frame_seconds + 0.5 * self.is_locked))
        if self.is_locked:
            # The rate changes when the window is moved to another monitor, or a laptop is unplugged.
            self._gaps.append(stamp - self._shown_at)
            self.frame_seconds = max(statistics.median(self._gaps), SHORTEST_FRAME)
        self._shown_at = stamp if self.is_locked or n_dropped else due
        if is_timed:
            self.n_frames, self.n_dropped = self.n_frames + 1 + n_dropped, self.n_dropped + n_dropped
        return stamp

    def now(self) -> float:
        """The LSL time, by which all that is shown is timed."""
        now: float = pylsl.local_clock()
        return now

    def next_frame_at(self) -> float:
        return max(self._shown_at + self.frame_seconds, self.now())

    def keys(self) -> set[str]:
        """Those pressed since the last call. Closing the window counts as Escape, and leaving it as `away`."""
        events = pygame.event.get()
        if any(event.type == pygame.WINDOWEXPOSED for event in events):
            self._shown = None
        pressed = {pygame.key.name(event.key) for event in events if event.type == pygame.KEYDOWN}
        # Some systems take the focus away and give it back as a window opens.
        has_left = any(event.type in LEAVING for event in events) and not pygame.key.get_focused()
        return pressed | {"escape" for event in events if event.type == pygame.QUIT} | ({"away"} if has_left else set())

    def close(self) -> None:
        pygame.quit()

    def _flip(self) -> float:
        pygame.display.flip()
        return self.now()
