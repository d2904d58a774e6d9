"""The operator's page in a real browser."""

import base64
import json

from selenium.webdriver.support.select import Select

from helpers import get
from processes import wait_until

LAPTOP, PHONE = (1366, 700), (390, 800)


class Page:
    """folder: where it leaves screenshots, for whoever wants to look."""

    def __init__(self, browser, port, folder=None):
        self.browser, self.port, self._folder = browser, port, folder
        self.resize(*LAPTOP)

    def open(self, run):
        self.follow(run)
        self.browser.get(f"http://127.0.0.1:{self.port}/")
        return self

    def follow(self, run):
        self.run = run
        run.wait_for_log("the page is at")
        return run

    def state(self, query=""):
        return json.loads(get(self.port, f"/state?{query}")[1])

    def each(self, selector, expression):
        """The expression's value for each element `e` that the selector finds and that is not hidden."""
        found = "[...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return self.browser.execute_script(f"return {found}.map(e => {expression})", selector)

    def shown(self, selector):
        return next(iter(self.each(selector, "e.textContent")), "")

    def until(self, condition, what=""):
        return wait_until(condition, lambda: f"{what}\n{self.each('body', 'e.innerText')[0]}\n{self.run.err}", 60)

    def sees(self, selector, text):
        self.until(lambda: text in self.shown(selector), f"{text!r} in {selector}")

    def panels(self):
        return self.each("section", "e.id")

    def choose(self, menu, value):
        self.until(lambda: any(self.each(f"#{menu}", f"[...e.options].some(own => own.value === {value!r})")), value)
        Select(self.browser.find_element("id", menu)).select_by_value(value)

    def click(self, selector):
        self.browser.find_element("css selector", selector).click()

    def draws(self, output, names):
        wanted = [[output, "|".join(names)]]
        self.until(lambda: self.each("#traces", "[e.dataset.output, e.dataset.drawn]") == wanted, wanted)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def hides_nothing(self, scrolling_sideways=()):
        """No panel or cell is smaller than what it holds, and the page is no wider than the window."""

        def cut_off():
            is_cut = "e.scrollHeight > e.clientHeight + 1 || e.scrollWidth > e.clientWidth + 1"
            parts = self.each("section, #problem, #grid, #grid div, #channels", f"({is_cut}) && (e.id || e.innerText)")
            too_wide = self.each("html", "e.scrollWidth > e.clientWidth && 'the page'")
            return {*filter(None, parts + too_wide)} - {*scrolling_sideways}

        wait_until(lambda: not cut_off(), cut_off, 20)

    def photograph(self, name):
        self.browser.execute_script("scrollTo(0, 0)")
        (size,) = self.each("html", "({width: innerWidth, height: e.scrollHeight})")
        clip = {"x": 0, "y": 0, "scale": 1, **size}
        picture = self.browser.execute_cdp_cmd("Page.captureScreenshot", {"captureBeyondViewport": True, "clip": clip})
        (self._folder / f"{name}.png").write_bytes(base64.b64decode(picture["data"]))
