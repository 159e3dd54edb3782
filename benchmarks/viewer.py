"""Times `pynn-net view` on a stored run, in headless Chromium: python -m benchmarks.viewer RUN"""

import shutil
import signal
import subprocess
import sys
import time

from playwright.sync_api import Page, sync_playwright

_NOTCHES = 15  # of the wheel, each of which takes a third off the time that is shown
_MODEL = "Bokeh.documents[0].get_model_by_name"
_DRAWN_FROM = f"{_MODEL}('rates').data.times[0][2]"
_MIDDLE_OF_THE_RASTER = f"""(box => [box.x + box.width / 2, box.y + box.height / 2])(
    Bokeh.index.find_one({_MODEL}('spikes plot')).el.getBoundingClientRect())"""


def seconds_of_a_zoom(page: Page) -> float:
    before, start = page.evaluate(_DRAWN_FROM), time.perf_counter()
    page.mouse.wheel(0, -100)
    page.wait_for_function(f"{_DRAWN_FROM} != {before!r}")
    return time.perf_counter() - start


def measure(folder: str) -> tuple[float, float]:
    """The seconds from the command to the drawn page, and those of the slowest zoom."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, start = browser.new_page(viewport={"width": 1500, "height": 900}), time.perf_counter()
        words = [sys.executable, "-m", "pynn_net", "view", folder, "--no-browser"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout
                page.goto(server.stdout.readline().strip())
                page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
                opening = time.perf_counter() - start
                page.mouse.move(*page.evaluate(_MIDDLE_OF_THE_RASTER))
                return opening, max(seconds_of_a_zoom(page) for _ in range(_NOTCHES))
            finally:
                server.send_signal(signal.SIGINT)


if __name__ == "__main__":
    opening, zoom = measure(sys.argv[1])
    print(f"opens in {opening:.1f} s (target 5), and zooms in {zoom:.2f} s at most (target 1)")
    sys.exit(opening > 5 or zoom > 1)
