"""The monitor page, served by a real run on a simulated source. The browser's part needs Chromium."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from types import SimpleNamespace

import numpy as np
import pytest
from support import command, render

from flightsw import Camera, Reason
from flightsw.imaging.frame import Frame
from flightsw.monitor.board import Board, Snapshot
from flightsw.monitor.drawing import describe
from flightsw.monitor.server import serve
from flightsw.monitor.tracking import EXPLANATIONS

pytestmark = pytest.mark.process
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitor")
    Camera.from_fov(1024, 1024, 20, magnitude_limit=5.5, centroid_sigma_px=0.1, epoch=2026).save(folder / "camera.toml")
    options = ["--source", "sim:moon", "--rate", 4, "--monitor", ":0", "--output", "out"]
    arguments = command("run", "--camera", "camera.toml", *options)
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, cwd=folder) as process:
        url, port = next(
            re.search(r"(http://127.0.0.1:(\d+)/)", line) for line in process.stderr if "monitor" in line
        ).groups()
        yield SimpleNamespace(
            url=url, port=int(port), frames=lambda: (folder / "out").read_text().count('"valid":true')
        )
        process.terminate()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


def wait_for(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.1)


def test_stalled_clients_hold_up_neither_the_tracker_nor_a_browser(run):
    stalled = [socket.create_connection(("127.0.0.1", run.port)) for _ in range(40)]
    for client in stalled[::2]:
        client.sendall(b"GET /state/0 HTTP/1.1\r\nHost: localhost\r\n\r\n")  # and never reads
    wait_for(lambda: json.load(OPENER.open(run.url + "state/0")).get("mode") == "TRACK")
    before = run.frames()
    wait_for(lambda: run.frames() > before + 4)
    for client in stalled:
        client.close()


@pytest.mark.parametrize(
    ("path", "options", "status"),
    [("state/0", {"data": b"x"}, 501), ("page.py", {}, 404), ("", {"headers": {"Host": "example.org"}}, 403)],
)
def test_it_is_read_only_and_answers_only_to_its_own_name(run, path, options, status):
    with pytest.raises(urllib.error.HTTPError) as caught:
        OPENER.open(urllib.request.Request(run.url + path, **options))
    assert caught.value.code == status


@pytest.mark.parametrize(("width", "height"), [(360, 740), (1280, 800)])
def test_the_page_fits_and_loads_nothing_from_elsewhere(run, browser, width, height):
    page, requests, errors = browser.new_page(viewport={"width": width, "height": height}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(run.url)
    wait_for(lambda: page.inner_text("#mode") == "TRACK" and page.inner_text("#focus")[0].isdigit())
    if folder := os.environ.get("FLIGHTSW_SCREENSHOTS"):
        page.wait_for_timeout(15_000)
        page.screenshot(path=f"{folder}/monitor-{width}.png", full_page=True)
    assert 1.5 < float(page.inner_text("#focus")) < 3
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (errors, [url for url in requests if not url.startswith((run.url, "data:"))]) == ([], [])
    page.close()


def test_a_cameras_text_stays_text_and_spots_are_drawn(browser, capfd):
    text, board = "<img src=x onerror=alert(1)>", Board()
    frame = Frame(0, spots=np.array([[50.0, 50, 1]]))
    board.snapshots[0] = Snapshot((100, 100), frame, "LOST", False, text, {text: text})
    board.events.append(("warning", text))
    serve(board, ":0")
    page = browser.new_page()
    page.goto(re.search(r"http://\S+", capfd.readouterr().err)[0])
    wait_for(lambda: text in page.inner_text("#events"))
    assert (page.inner_text("#explanation"), page.locator("img").count()) == (text, 0)
    colours = "c => new Set(c.getContext('2d').getImageData(0, 0, c.width, c.height).data).size"
    assert page.eval_on_selector("#sky", colours) > 4


def test_the_focus_figure_follows_the_blur_with_nothing_solved():
    rng, stars = np.random.default_rng(0), np.array([[40.3, 50.6, 3.5], [150.1, 120.2, 3.5], [90.5, 170.2, 3.5]])
    for sigma in (1.0, 2.0):
        frame = Frame(0, image=render(stars, rng, shape=(200, 200), sigma=sigma, flux=300 * sigma**2))
        figure = describe(Snapshot((200, 200), frame, "LOST", False, "", {}))["focus"]
        assert figure == pytest.approx(2.355 * np.hypot(sigma, 0.29), rel=0.15)


def test_every_reason_has_plain_words_and_a_plain_run_imports_none_of_this():
    assert set(EXPLANATIONS) == {None, *Reason}
    script = "import sys, flightsw.cli.run, flightsw.service.main_loop; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"flightsw.monitor", "http.server", "av", "linuxpy", "yaml", "tifffile"} & {*modules}
