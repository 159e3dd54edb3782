"""The viewer in headless Chromium, with the mouse. Screenshots go into each test's folder."""

import contextlib
import shutil
import signal
import socket
import sys
import urllib.error
import urllib.parse
import urllib.request

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import pynn_net
from pynn_net import PynnNetError, analysis
from tests.helpers import command, launch, needed_in_ci, rest, run, training, wait_for_checkpoint

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, needed_in_ci(CHROMIUM, "Chromium is not installed")]
TITLE = "<img src=x onerror=alert(1)> $$x^2$$ & </title>"
LABEL = "<b>$$a$$</b>"


class Tab:
    """A page of the viewer, whose Bokeh models are found by their names."""

    def __init__(self, page):
        self.page, self.problems, self.addresses = page, [], []
        page.on("pageerror", lambda each: self.problems.append(each))
        page.on("dialog", lambda each: (self.problems.append(each.message), each.dismiss()))
        page.on("request", lambda each: self.addresses.append(each.url))

    def open(self, url):
        self.page.goto(url)
        self.page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")

    def _script(self, name, expression):
        return f"(m => {expression})(Bokeh.documents[0].get_model_by_name('{name}'))"

    def get(self, name, expression):
        return self.page.evaluate(self._script(name, expression))

    def wait(self, name, condition):
        self.page.wait_for_function(self._script(name, condition))

    def column(self, name, column):
        return np.array(self.get(name, f"[...m.data.{column}]"))

    def point_at(self, plot, x, y):
        """Move the mouse to a place in a plot's own units, and return its pixels."""
        pixels = f"[r.x + v.frame.x_scale.compute({x}), r.y + v.frame.y_scale.compute({y})]"
        script = f"(v => (r => {pixels})(v.el.getBoundingClientRect()))(Bokeh.index.find_one(m))"
        self.page.mouse.move(*(place := self.get(f"{plot} plot", script)), steps=2)
        return place

    def expect_tip(self, *texts):
        for text in texts:
            expect(self.page.locator(".bk-Tooltip:visible")).to_contain_text(text)

    def window(self):
        return self.get("time", "[m.start, m.end]")

    def wait_until_drawn(self):
        """The phases are cut to the window, so they show which one the server has answered."""
        start, stop = self.window()
        ends = f"[m.data.left[0] - {start}, m.data.right.at(-1) - {stop}]"
        self.wait("phases", f"{ends}.every(x => Math.abs(x) < 1e-9)")


@pytest.fixture
def tab(tmp_path):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        tab = Tab(browser.new_page(viewport={"width": 1500, "height": 1000}))
        yield tab
        tab.page.screenshot(path=tmp_path / "last.png")
        assert not tab.problems


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    tables = {"title": TITLE, "record": {"snapshots": ["5s"]}}
    tables["inputs"] = {"slow": {"kind": "sine", "to": "E", "frequency": "1Hz", "amplitude": 0}}
    tables["stimuli"] = {"x": {"file": [[1]], "to": [0], "labels": [LABEL]}}
    phases = [training(35), rest("1h") | {"name": "night"}]
    phases += [{"kind": "present", "stimuli": "x", "epochs": 1, "stimulus": "200s"}]
    phases[-1] |= {"with": {"inputs.slow.amplitude": 0.001, "plastic": False}}
    return run(tables | {"phases": phases}, tmp_path_factory.mktemp("viewed") / "run")


@pytest.fixture
def viewer(stored):
    with contextlib.closing(pynn_net.view(stored)) as viewer:
        yield viewer


def test_zoom_from_the_whole_run_to_one_millisecond(tab, viewer, stored, tmp_path):
    tab.open(viewer.url)
    assert tab.get("density", "m.data.image.length") == 1 and not len(tab.column("spikes", "time"))
    tab.point_at("spikes", 1800, 45)
    tab.expect_tip("neuron 45 (E, memory 1)", "Hz")
    tab.page.screenshot(path=tmp_path / "wide.png")

    times, neurons = stored.spikes(1_800_000)
    time, neuron = times[neurons < 80][0] / 1000, neurons[neurons < 80][0]
    for widest in (1000, 100, 10, 1, 0.1, 0.01, 0.00101):
        tab.point_at("spikes", time, neuron)
        while np.diff(before := tab.window())[0] > widest:
            tab.page.mouse.wheel(0, -150)
            tab.wait("time", f"m.end - m.start < {before[1] - before[0]}")
        tab.wait_until_drawn()
        if widest <= 100:
            due = stored.spikes(*np.round(1000 * np.array(tab.window()), 9))[0] / 1000
            np.testing.assert_array_equal(tab.column("spikes", "time"), due)
            assert time in due and not tab.get("density", "m.data.image.length")
    tab.point_at("spikes", time, neuron)
    tab.expect_tip(f"neuron {neuron} (E, memory {neuron // 40})")
    for plot in ("phases", "stimuli", "recalls", "rates", "input slow"):
        assert tab.get(f"{plot} plot", "m.x_range.name") == "time"
    assert all(each.startswith((viewer.url, "data:")) for each in tab.addresses)


def test_box_zooms_and_a_click_on_a_recall_goes_there(tab, viewer, stored):
    tab.open(viewer.url)
    tab.point_at("spikes", 100, 10)
    tab.page.mouse.down()
    tab.point_at("spikes", 200, 30)
    tab.page.mouse.up()
    tab.wait("time", "m.end < 220")
    tab.wait_until_drawn()
    assert set(tab.column("spikes", "row")) == set(range(10, 31))

    recalls, (start, stop) = analysis.detect_recalls(stored, 35_000, 3_635_000), tab.window()
    inside = (recalls.time >= 1000 * start) & (recalls.time <= 1000 * stop)
    tab.wait("recalls", f"m.data.time.length == {inside.sum()}")
    times = recalls.time[inside & (recalls.memory == 1)] / 1000
    alone = times[1 + np.minimum(np.diff(times)[1:], np.diff(times)[:-1]).argmax()]
    tab.page.mouse.click(*tab.point_at("recalls", alone, 1))
    tab.wait("time", "m.end - m.start < 2")
    assert tab.window() == pytest.approx([alone - 0.5, alone + 0.5])


def test_slider_steps_through_snapshots_and_hovering_names_a_synapse(tab, viewer, stored):
    tab.open(viewer.url)
    tab.page.locator(".noUi-handle").click()
    for snapshot in reversed(range(len(stored.weights))):
        tab.wait("slider", f"m.title == 'Weights at {stored.snapshot_times[snapshot] / 1000:,g} s'")
        tab.point_at("weights", 50, 50)
        tab.expect_tip("no synapse")
        tab.point_at("weights", 82, 7)
        weight = f"{stored.weights[snapshot][7, 82]:.4g}"
        tab.expect_tip("from: neuron 82 (H, memory 0)", "onto: neuron 7 (E, memory 0)", weight)
        tab.page.keyboard.press("ArrowLeft")


def test_titles_and_labels_stay_text(tab, viewer):
    tab.open(viewer.url)
    expect(tab.page.get_by_text(TITLE, exact=True)).to_be_visible()
    tab.point_at("stimuli", 3700, 0.5)
    tab.expect_tip(LABEL)
    assert tab.page.title() == TITLE
    assert not tab.page.locator("img, b, mjx-container").count()


def test_frame_for_a_notebook(tab, viewer):
    tab.page.set_content(viewer._repr_html_())
    expect(tab.page.frame_locator("iframe").get_by_text("Weights at")).to_be_visible(timeout=30_000)


def test_run_that_is_being_written_and_then_replaced(tab, tmp_path):
    out = tmp_path / "run"
    running = launch(
        "run", "two-memories", "--rest", "24h", "--checkpoint-every", "1min", "--out", out
    )
    try:
        wait_for_checkpoint(out, 1, running)
        with contextlib.closing(pynn_net.view(out)) as viewer:
            tab.open(viewer.url)
            tab.wait("status", "m.text.includes('so far')")
            tab.wait("time", f"m.end > {tab.window()[1] + 100}")
            tab.wait("recalls", "m.data.time.length > 10")
            running.send_signal(signal.SIGINT)
            running.wait()
            end = pynn_net.load(out).duration / 1000
            tab.wait("rates", f"m.data.times[0].at(-1) == {end}")
            tab.wait("slider", f"m.title == 'Weights at {end:,.10g} s'")
            run({"phases": [rest("2s")], "network": {"excitatory": 10}}, out, force=True)
            expect(tab.page.get_by_text("30 neurons, 2s,")).to_be_visible(timeout=30_000)
    finally:
        running.kill()


def status_of(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return opener.open(urllib.request.Request(url, headers=headers)).status
    except urllib.error.HTTPError as error:
        return error.code


def test_command_listens_on_loopback_alone_and_serves_nothing_else(stored):
    script = (
        "import sys, pynn_net.cli; sys.modules.update(nest=None, pyNN=None); pynn_net.cli.main()"
    )
    serving = launch("view", stored.folder, "--no-browser", program=(sys.executable, "-c", script))
    try:
        url = serving.stdout.readline().strip()
        address = urllib.parse.urlsplit(url)
        listening = [x.laddr for x in psutil.Process(serving.pid).net_connections()]
        assert listening == [("127.0.0.1", address.port)] and status_of(url) == 200
        for path in ("/", "/static/js/bokeh.js", f"{address.path}run.json"):
            assert status_of(f"http://{address.netloc}{path}") == 404
        assert status_of(f"{url}static/{'../' * 12}{stored.folder}/run.json") == 403
        greeting = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
        with socket.create_connection(("127.0.0.1", address.port)) as connection:
            lines = [f"GET {address.path}ws HTTP/1.1", f"Host: {address.netloc}"]
            lines += [f"{x}: {y}" for x, y in (greeting | {"Origin": "http://example.org"}).items()]
            connection.sendall("\r\n".join([*lines, "", ""]).encode())
            assert b" 403 " in connection.recv(100)
        taken = command("view", stored.folder, "--port", address.port, "--no-browser", status=1)
        assert "cannot be used" in taken.stderr
        serving.send_signal(signal.SIGINT)
        assert serving.wait(30) == 0 and "Traceback" not in serving.stderr.read()
    finally:
        serving.kill()


def test_missing_extra_and_missing_run_are_named(stored, tmp_path):
    script = "import sys, pynn_net.cli; sys.modules['bokeh'] = None; sys.exit(pynn_net.cli.main())"
    result = command("view", stored.folder, program=(sys.executable, "-c", script), status=1)
    assert "pip install '.[view]'" in result.stderr
    with pytest.raises(PynnNetError, match="is not a stored run"):
        pynn_net.view(tmp_path)
