"""The dashboard and a report, in real headless Chromium."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

import leishsim as ls
from leishsim.model.places import Places
from tests.places import CASES

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = [
    pytest.mark.walkthrough,
    pytest.mark.skipif(CHROMIUM is None, reason="there is no Chromium on the PATH"),
]
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
WATCHED_SERVER = """
import sys
from leishsim.cli import main

def note_and_stop(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "http.client.connect"):
        if event != "socket.getaddrinfo" or arguments[0] != "127.0.0.1":
            with open("requests.txt", "a") as notes:
                print(event, arguments, file=notes)
            raise OSError("the dashboard has no reason to ask another server")

sys.addaudithook(note_and_stop)
main()
"""
expect.set_options(timeout=90_000)


@pytest.fixture
def page():
    """It notes every console error, and every request. None may leave this computer."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(
            viewport={"width": 1400, "height": 900}
        )
        page.errors, page.requested = [], []
        page.on(
            "console", lambda message: message.type == "error" and page.errors.append(message.text)
        )
        page.on("pageerror", page.errors.append)
        page.on("request", lambda request: page.requested.append(request.url))
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        yield page


@pytest.fixture
def address(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-c", WATCHED_SERVER, "app", "--port", str(port), "--no-browser"]
    # As a user in VS Code would start it. Under pytest, Solara leaves out some requests.
    settings = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    settings |= {"VSCODE_PID": "1", "SOLARA_HOME": str(tmp_path / "solara")}
    with subprocess.Popen(command, cwd=tmp_path, env=settings) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            if sys.platform == "linux":  # another loopback address would reach a server on 0.0.0.0
                with socket.socket() as probe:
                    assert probe.connect_ex(("127.0.0.2", port)) != 0
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()
    assert [path.read_text() for path in tmp_path.glob("requests.txt")] == []


def test_the_dashboard_follows_its_sliders_plays_and_survives_a_bad_setting(page, address):
    page.goto(address)
    expect(page.locator(".r0")).to_contain_text("R0 = 2.13")
    page.locator(".slider-euthanasia [role=slider]").press("End")
    expect(page.locator(".r0")).to_contain_text("R0 = 1.85")
    with page.expect_download() as download:
        page.get_by_text("Download settings").click()
    assert ls.load(download.value.path()) == ls.load("village").with_values(rho=1)

    others = page.get_by_label("Other values")
    others.fill("psi=<b>-1")
    others.press("Enter")
    expect(page.get_by_text("unexpected '<' in \"<b>-1\"")).to_be_visible()
    others.fill("Ic=0; Sc=50")
    others.press("Enter")
    expect(page.get_by_text("Infection died out at month 0")).to_be_visible()

    page.get_by_role("button", name="Step").click()
    expect(page.locator(".clock")).to_have_text("Month 1")
    page.get_by_text("▶").click()
    expect(page.locator(".clock")).to_have_text(re.compile(r"Month \d\d+"))
    page.get_by_role("button", name="Reset").click()
    expect(page.locator(".clock")).to_have_text("Month 0")
    page.get_by_text("Run an ensemble").click()
    expect(page.get_by_text("In 2,000 of 2,000 ssa runs")).to_be_visible()
    assert page.errors == []
    assert all(url.startswith((address, "data:", "blob:")) for url in page.requested)


def test_a_report_shows_its_figures_with_no_error_and_no_request(page, tmp_path):
    report = ls.save(
        ls.simulate(ls.load("village"), engine="ssa", replicates=20, seed=1), tmp_path / "r"
    )
    page.goto(report.as_uri())
    expect(page.locator("h1")).to_contain_text("20 ssa runs of village")
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [
        True,
        True,
    ]
    assert page.errors == []
    assert [url for url in page.requested if not url.startswith("data:")] == [report.as_uri()]


NAMES = ["</script><script>window.ran = 1</script>", "\"'><img src=x onerror=alert(1)>", "=1+1"]


@pytest.fixture(scope="module")
def runs_in_places():
    """At the start, 1 of 2, 1 of 4 and 0 of 2 are infected."""
    case = replace(CASES["three by both"], start=((1, 1), (3, 1), (2, 0)))
    scenario = case.scenario()
    rows = (replace(x, name=name) for x, name in zip(scenario.places, NAMES, strict=True))
    links = tuple(replace(link, weights=None) for link in scenario.links)
    scenario = replace(scenario, places=Places(tuple(rows)), links=links)
    return ls.simulate(scenario, replicates=200, seed=1, workers=1, progress=False)


def fills(figure):
    return figure.locator("[data-at]").evaluate_all("all => all.map(x => x.getAttribute('fill'))")


def test_a_map_and_its_table_answer_to_the_reader_and_names_stay_text(
    page, tmp_path, runs_in_places
):
    report = ls.save(runs_in_places, tmp_path / "r")
    page.goto(report.as_uri())
    figure, reading = page.locator(".leishsim-map"), page.locator("[data-part=reading]")
    at_the_end, legend = fills(figure), page.locator("[data-part=ticks]").inner_text()
    page.get_by_label("Time", exact=True).press("Home")
    expect(page.locator("[data-part=title]")).to_have_text("% infected (dog), day 0")
    assert fills(figure) != at_the_end
    assert page.locator("[data-part=ticks]").inner_text() == legend
    for name, share in zip(NAMES, (50, 25, 0), strict=True):
        figure.locator("svg").press("ArrowDown")
        expect(reading).to_have_text(f"{name}: {share}")
    page.get_by_label("Show").select_option(label="Infected (dog)")
    figure.locator("[data-at='1']").hover()
    expect(reading).to_have_text(f"{NAMES[1]}: 1")

    table = page.locator("[data-sortable]").first
    infected = runs_in_places.by_place.mean[-1, :, 1]
    rising = [NAMES[at] for at in infected.argsort()]
    for order in (rising[::-1], rising):
        table.get_by_role("button", name=re.compile("^Infected")).click()
        expect(table.locator("td:first-child")).to_have_text(order)
    assert page.evaluate("[window.ran, document.scripts.length]") == [None, 1]
    assert page.errors == []
    assert [url for url in page.requested if not url.startswith("data:")] == [report.as_uri()]

    plain = page.context.browser.new_page(java_script_enabled=False)
    plain.goto(report.as_uri())
    expect(plain.locator("input")).to_be_hidden()
    assert fills(plain.locator(".leishsim-map")) == at_the_end


def test_two_maps_in_a_notebook_move_apart(page, runs_in_places):
    page.set_content(2 * runs_in_places._repr_html_())
    page.get_by_label("Time", exact=True).last.press("Home")
    expect(page.locator("[data-part=title]")).to_have_text(
        [re.compile(r"day 1\.5$"), re.compile("day 0$")]
    )
    expect(page.locator("button button")).to_have_count(0)
    assert page.errors == page.requested == []
