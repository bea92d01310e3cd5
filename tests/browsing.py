"""Opening a page of the writer `html` in headless Chromium, and using it as a person would."""

import io
import re
import shutil
from contextlib import contextmanager

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
# With no graphics card, WebGL runs in software. Nothing is to reach the network.
FLAGS = ["--enable-unsafe-swiftshader", "--disable-quic", "--disable-background-networking"]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        yield browser
        browser.close()


class Tab:
    """`faults` gathers errors in the console, dialogs, and requests for anything but the page."""

    def __init__(self, browser, width=900, height=560):
        size = {"width": width, "height": height}
        self.page, self.faults = browser.new_page(viewport=size, offline=True), []
        self.page.set_default_timeout(60_000)
        self.page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("dialog", lambda box: (self.faults.append(box.message), box.dismiss()))
        self.page.on("request", lambda r: r.is_navigation_request() or self.faults.append(r.url))

    def open(self, path):
        self.page.goto(path.as_uri())
        return self.settled()

    def settled(self):
        self.page.wait_for_selector("body:not([data-state=busy])")
        self.page.evaluate(
            "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
        )
        assert not self.faults, self.faults
        return self

    def choose(self, **options):
        for control, label in options.items():
            self.page.select_option(f"#{control}", label=label)
        return self.settled()

    def click(self, selector, **options):
        self.page.click(selector, **options)
        return self.settled()

    def text(self, selector):
        return self.page.inner_text(selector)

    def pixel(self, across, down):
        """The pixel at these shares of the view's width and height."""
        box = self.page.evaluate("view.getBoundingClientRect().toJSON()")
        return box["x"] + across * box["width"], box["y"] + down * box["height"]

    def picture(self):
        """The view alone, with the pointer out of the way. Shape (rows, columns, 3)."""
        self.page.mouse.move(0, 0)
        png = self.page.screenshot(clip=self.page.locator("#view").bounding_box())
        return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)

    def drag(self, start, end, button="left"):
        mouse = self.page.mouse
        mouse.move(*self.pixel(*start))
        mouse.down(button=button)
        mouse.move(*self.pixel(*end), steps=2)
        mouse.up(button=button)
        return self.settled()

    def probe(self, across, down):
        """The probe's lines but the last, and the point that the last gives; or None."""
        self.page.mouse.move(*self.pixel(across, down))
        text = self.page.evaluate("probe.hidden ? null : probe.textContent")
        if text is None:
            return None
        *lines, point = text.split("\n")
        return lines, [float(x) for x in re.findall(r"= ([^,]+)", point)]
