"""The page in a real Chromium. Anything on its console fails the test."""

import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from sectrust_node.results import runs
from sectrust_node.results.page import report_page
from sectrust_node.results.saved import load_runs
from sectrust_node.trust.models import find_model
from tests.swarm.observer.rigs import MARKUP, VERSION_1, run, scenario_file, started

pytestmark = pytest.mark.browser

PATIENCE_MS = 120_000
LOST_CONNECTION = re.compile(r"Failed to load resource: net::ERR_")


@pytest.fixture(scope="module")
def browser(need):
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    need(path, "Chromium is not installed")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1366, "height": 800}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.complaints = []
        page.on("console", lambda message: page.complaints.append(message.text))
        page.on("pageerror", lambda error: page.complaints.append(error.stack))
        page.on("dialog", lambda dialog: page.complaints.append("markup ran"))
        yield page
        assert page.complaints == []


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    """The link to eight real peers, whose attackers have markup for a name."""
    scenario = scenario_file(tmp_path_factory.mktemp("swarm"), MARKUP, rounds=10**6)
    with started("swarm", scenario, "--dashboard-port", 0) as (_, link):
        yield link


def open_offline(page, path):
    requests = []
    page.context.set_offline(True)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri(), wait_until="networkidle")
    assert requests == [path.as_uri()]


def click_cell(page, block, across, down):
    block = page.locator("#matrix .block").nth(block)
    box = block.bounding_box()
    block.click(position={"x": across * box["width"], "y": down * box["height"]})


def expect_colour(page, canvas, colour):
    """Wait until a chart has drawn something in that colour."""
    has_colour = """([canvas, [r, g, b]]) => {
        // From a copy, since Chromium warns of a canvas that is read twice.
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
        return data.some((x, i) => i % 4 == 0 && x == r && data[i + 1] == g && data[i + 2] == b);
    }"""
    handle = page.locator(canvas).first.element_handle()
    for _ in range(PATIENCE_MS // 100):  # wait_for_function needs eval, which the page forbids
        if page.evaluate(has_colour, [handle, colour]):
            return
        page.wait_for_timeout(100)
    pytest.fail(f"{canvas} has nothing in {colour}")


def test_the_live_page_shows_the_honest_peers_winning(page, swarm):
    page.goto(swarm)
    expect(page.locator("#state")).to_contain_text("Live · round")
    expect(page.locator("#verdict h2")).to_have_text("Honest peers are winning")
    for view in "success", "trust", "dropped", "load", "latency":
        expect_colour(page, f"#{view} canvas", [0x00, 0x72, 0xB2])
    expect(page.locator("#latency .legend")).to_contain_text(re.compile(r"median [\d.]+ m?s"))
    assert "token" not in page.url


def test_a_name_with_markup_stays_text(page, swarm):
    page.goto(swarm)
    expect(page.locator("#name")).to_have_text(f"{MARKUP} trial")
    for view in "switches", "trust", "dropped", "matrix", "explanation":
        expect(page.locator(f"#{view}")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0


def test_a_click_on_a_cell_or_a_peer_explains_its_score(page, swarm):
    page.goto(swarm)
    lead = page.locator("#explanation .lead")
    expect(lead).to_be_visible()
    click_cell(page, 0, 0.3, 0.7)
    expect(lead).to_have_text(re.compile(r"honest-2 trusts honest-4 at [01]\.\d\d"))
    witness = page.locator(".witnesses button").first
    name = witness.inner_text()
    witness.click()
    expect(lead).to_contain_text(f"honest-2 trusts {name} at")
    bars = page.locator("#load .u-over")
    bars.click(position={"x": bars.bounding_box()["width"] - 10, "y": 50})
    expect(lead).to_contain_text(f"trusts {MARKUP}")


def test_a_report_saved_from_the_live_page_opens_offline(page, swarm, tmp_path):
    page.goto(swarm)
    expect(page.locator("#explanation .lead")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_text("Save report").click()
    download.value.save_as(tmp_path / "a.html")
    assert swarm.partition("=")[2] not in (tmp_path / "a.html").read_text()
    page.goto("about:blank")
    open_offline(page, tmp_path / "a.html")
    expect(page.locator("#explanation .lead")).to_contain_text(MARKUP)
    assert page.get_by_role("switch").count() == 0


def test_a_switch_needs_the_token_and_changes_what_the_peers_do(page, swarm):
    address, token = swarm.split("#token=")
    page.goto(address)
    switch, verdict = page.get_by_role("switch"), page.locator("#verdict h2")
    expect(switch).to_be_disabled()
    page.get_by_label("Operator’s token").fill(token)
    page.keyboard.press("Enter")
    switch.click()
    expect(switch).not_to_be_checked()
    expect(verdict).to_have_text("There is no cheat to avoid")
    switch.click()
    expect(switch).to_be_checked()
    expect(verdict).to_contain_text("Honest peers")


def test_starting_and_losing_the_observer(page):
    options = "observe", "--token", "members", "--listen"
    with started(*options, "127.0.0.1:0") as (_, link):
        page.goto(link)
        expect(page.locator("#state")).to_have_text("Starting")
        expect(page.locator("#notice")).to_contain_text("No peer has checked in yet")
    expect(page.locator("#state")).to_have_text("Observer lost")
    with started(*options, link.split("/")[2]):
        expect(page.locator("#state")).to_have_text("Starting")
        page.goto("about:blank")
    # Chromium itself notes each request that finds nobody there.
    page.complaints[:] = [text for text in page.complaints if not LOST_CONNECTION.match(text)]


@pytest.mark.parametrize("width", [1366, 360])
def test_a_saved_report_works_offline(page, tmp_path, capsys, monkeypatch, width):
    monkeypatch.setattr(runs, "MAX_SAVED_EXPLANATIONS", 8)  # enough for one honest peer
    report = tmp_path / "a.html"
    files = "--report", report, "--series", tmp_path / "a.csv"
    run(capsys, "simulate", scenario_file(tmp_path, MARKUP), *files)
    [saved] = load_runs(report)
    page.set_viewport_size({"width": width, "height": 800})
    open_offline(page, report)
    expect(page.locator("#about")).to_contain_text(
        f"seed 7 · simulated · sectrust-node {saved['release']}"
    )
    expect(page.locator("#verdict .big")).to_have_text(f"{saved['summary']['success_rate']:.0%}")
    expect_colour(page, "#success canvas", [0x00, 0x72, 0xB2])
    click_cell(page, 0, 0.9, 0.3)
    expect(page.locator(".absent")).to_contain_text("keeps those of 1 of the 5 honest peers")
    page.get_by_text("Show honest-1’s score of honest-2").click()
    trust = saved["explanations"][0]["score"]["trust"]
    lead = page.locator("#explanation .lead").inner_text()
    assert float(lead.removeprefix("honest-1 trusts honest-2 at ")) == pytest.approx(
        trust, abs=6e-3
    )
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert Path(download.value.path()).read_bytes() == (tmp_path / "a.csv").read_bytes()
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.locator("img").count() == 0


@pytest.mark.parametrize(
    ("count", "success", "random_rate", "oracle_rate", "headline"),
    [
        (2, 1.0, 0.6, 1.0, "Too early to tell"),
        (200, 0.9, 0.6, 1.0, "Honest peers are winning"),
        (200, 0.7, 0.6, 1.0, "Honest peers are ahead"),
        (200, 0.62, 0.6, 1.0, "Honest peers do no better than chance"),
        (200, 0.5, 0.6, 1.0, "Honest peers are losing"),
        (200, 0.0, 0.0, 0.0, "No choice would help"),
    ],
)
def test_the_verdict_on_a_version_1_run(
    page, tmp_path, count, success, random_rate, oracle_rate, headline
):
    [saved] = load_runs(VERSION_1)
    for point in saved["summary"]["series"]:
        point.update(
            transactions=count,
            success_rate=success,
            random_rate=random_rate,
            oracle_rate=oracle_rate,
        )
    (tmp_path / "a.html").write_text(report_page([saved]))
    page.goto((tmp_path / "a.html").as_uri())
    expect(page.locator("#verdict h2")).to_have_text(headline)


def test_runs_are_drawn_side_by_side(page, tmp_path, capsys):
    summary, both = tmp_path / "<b>.json", tmp_path / "both.html"
    run(capsys, "simulate", scenario_file(tmp_path), "--model", "alone", "--series", summary)
    run(capsys, "compare", VERSION_1, summary, "--report", both)
    open_offline(page, both)
    expect(page.locator("#trusts h3")).to_have_text(["report-v1", "<b>"])
    expect(page.get_by_role("row", name="model")).to_have_text("modelsectrustalone")
    for colour in [0x00, 0x72, 0xB2], [0xD5, 0x5E, 0x00]:
        expect_colour(page, "#overlay canvas", colour)


def test_a_report_shows_harm_times_pass_marks_and_the_models_terms(page, tmp_path, capsys):
    options = "--behaviour", "smear", "--model", "hardened", "--rounds", 30
    run(capsys, "simulate", "partition", *options, "--report", tmp_path / "a.html")
    [saved] = load_runs(tmp_path / "a.html")
    for point in saved["summary"]["series"]:
        point.update(victim_load=0.1, success_rate=point["random_rate"])
    (tmp_path / "a.html").write_text(report_page([saved]))
    open_offline(page, tmp_path / "a.html")
    expect(page.locator("#verdict h2")).to_have_text("Honest victims are shut out")
    expect(page.locator("#harm .legend")).to_contain_text("victims 0.10")
    expect(page.locator("#answer .legend")).to_contain_text(re.compile(r"median \d+ ms"))
    expect(page.locator("#ranking")).to_be_hidden()  # all serve equally well
    expect(page.locator("#expectations")).to_contain_text("success_rateat least 0.8")
    meaning = find_model("hardened").terms["confidence"]
    expect(page.get_by_text("confidence", exact=True)).to_have_attribute("title", meaning)
