"""The console in headless Chromium. The page's clock is moved by hand, so no test waits for a refresh."""

import shutil
from datetime import date

import pytest
from playwright.sync_api import expect, sync_playwright

from ingest.demo.driver import Driver
from ingest.demo.market import Halt
from store import alerts, tokens
from tests.ingest.web.test_console import SIGNED, Console, break_store, pretend_to_lead
from tests.shared import unavailable
from tests.support import eventually, msk
from tests.world import add_ticks

HOSTILE = '<img src=x onerror="window.hit=1"></title><script>window.hit=1</script>{{7*7}}' + "W" * 120
CALM = "No price is due today"
QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")

expect.set_options(timeout=60_000)


@pytest.fixture
def db_url(tmp_path):
    """What a browser does is the same on either database."""
    return f"sqlite:///{tmp_path / 'fixings.db'}"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        unavailable("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def new_page(browser):
    """Opens a page on a small phone, in a zone and a locale far from Moscow's."""
    phone = {"viewport": {"width": 320, "height": 640}, "timezone_id": "America/Denver", "locale": "de-DE"}

    def make(**options):
        context = browser.new_context(**phone, **options)
        context.clock.install(time=0)
        context.clock.pause_at(3600)
        return context.new_page()

    yield make
    for context in browser.contexts:
        context.close()


@pytest.fixture
def page(new_page):
    return new_page()


@pytest.fixture
def calm(make_app, clock, page):
    clock.moment = msk("2025-05-20 10:00")
    with Console(make_app(assets=["RGBI"])) as console:
        pretend_to_lead(console.app)
        page.goto(console.url)
        expect(page.locator(".verdict h1")).to_have_text(CALM)
        yield console


def next_refresh(page):
    page.clock.fast_forward(20_000)


def test_the_page_refreshes_itself_and_keeps_what_is_unfolded(calm, page, clock):
    page.evaluate("window.stayed = true")
    clock.moment = msk("2025-05-20 10:05")
    next_refresh(page)
    expect(page.locator(".verdict h1")).to_contain_text("Not safe")
    expect(page.locator("#as-of")).to_contain_text("2025-05-20 10:05:00 MSK")
    assert page.title().startswith("Not safe")
    assert page.evaluate("window.stayed")

    page.locator("#attention summary").first.click()
    clock.moment = msk("2025-06-02 13:00")
    next_refresh(page)
    expect(page.locator("#attention")).to_contain_text("the price is missing")
    expect(page.locator("#attention p").first).to_be_hidden()


def test_a_lost_daemon_takes_the_verdict_away_until_it_is_back(calm, page):
    calm.stop()
    next_refresh(page)
    expect(page.locator("#lost h1")).to_have_text("Contact with the daemon is lost")
    expect(page.locator("#lost")).to_be_visible()
    expect(page.locator("#lost")).to_contain_text("2025-05-20 10:00:00 MSK")
    expect(page.locator(".verdict")).to_be_hidden()
    assert page.title().startswith("Not live")

    calm.start()
    next_refresh(page)
    expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator(".verdict")).to_be_visible()
    assert page.title().startswith(CALM)


def test_a_daemon_that_never_answers_is_lost_too(calm, page):
    page.route("**/*", lambda route: None)
    with page.expect_request(f"{calm.url}/"):
        next_refresh(page)
    page.clock.run_for(9_000)
    expect(page.locator("#lost h1")).to_have_text("Contact with the daemon is lost")


def test_a_failing_store_takes_the_verdict_away(calm, page, monkeypatch):
    break_store(calm.app, monkeypatch)
    next_refresh(page)
    expect(page.locator("#lost h1")).to_have_text("The daemon's store is failing")
    expect(page.locator(".verdict")).to_be_hidden()


def test_after_a_sleep_the_page_is_out_of_date_before_any_answer_comes(calm, page):
    held = []
    page.route("**/*", lambda route: held.append(route))
    page.clock.set_system_time(8 * 3600)
    page.clock.run_for(1_000)
    expect(page.locator("#lost h1")).to_have_text("This page is out of date")
    expect(page.locator(".verdict")).to_be_hidden()
    eventually(lambda: page.title() and held)  # Playwright hears of the request only during a call.
    held[0].continue_()
    expect(page.locator(".verdict")).to_be_visible()


def test_a_token_opens_the_console_and_revoking_it_shows(make_app, clock, page, new_page):
    app = make_app(assets=["RGBI"], require_token=True)
    with app.db.write() as tx:
        secret = tokens.create(tx, "desk", False, clock.now())
    with Console(app) as console:
        for path in ("/", "/history", "/history.csv", "/contracts/RBM5", "/contracts/RBM5/evidence"):
            assert console.get(path).status_code == 401
        page.goto(console.url.replace("//", f"//anyone:{secret}@"))
        clock.moment = msk("2026-12-20 12:01")
        next_refresh(page)
        expect(page.locator("#as-of")).to_contain_text("12:01:00")

        prompted = new_page(http_credentials={"username": "anyone", "password": secret})
        prompted.goto(console.url)
        with app.db.write() as tx:
            tokens.revoke(tx, "desk", clock.now())
        next_refresh(prompted)
        expect(prompted.locator("#lost h1")).to_have_text("The daemon refuses this token")


def test_the_history_form_filters_exports_and_survives_a_refresh(calm, page, cli):
    assert cli("override", "RGBI-3.25", "--price", 10700, *SIGNED).code == 0
    page.get_by_role("link", name="History").click()
    page.get_by_label("Asset").select_option("SUGR")
    assert cli("override", "SUGR-3.25", "--price", 38, *SIGNED).code == 0
    next_refresh(page)
    expect(page.locator("tbody tr")).to_have_count(2)
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("tbody .code")).to_have_text(["SUGR-3.25"])
    with page.expect_download() as download:
        page.get_by_role("link", name="Export as CSV").click()
    lines = download.value.path().read_text(encoding="utf-8").splitlines()
    assert [line.partition(",")[0] for line in lines] == ["contract", "SUGR-3.25"]


def test_every_page_fits_a_phone_keeps_text_as_text_and_asks_nothing_of_outside(
    exchange, direct, clock, page, cli, load
):
    add_ticks(exchange.market, date(2025, 3, 19), date(2025, 3, 20))
    exchange.market.halts = [Halt("AAAA", msk("2025-03-20 15:25"), msk("2025-03-20 15:45"))]
    clock.moment = msk("2025-03-20 15:40")
    app = direct(assets=["MIX"], banner=HOSTILE)
    with Driver(direct(assets=["MIX"]), clock) as driver:
        driver.run_until(msk("2025-03-20 15:42"))
    load("index-closes", "date,close\n2025-02-27,110.55\n2025-02-28,111.11\n", "--series", "RGBI")
    assert cli("override", "RGBI-3.25", "--price", 11000, "--by", HOSTILE, "--reason", HOSTILE).code == 0
    with app.db.write() as tx:
        problem = alerts.Problem("key", "jump", "warning", "RGBI-3.25", HOSTILE, f"`{HOSTILE}` {HOSTILE}")
        alerts.raise_alert(tx, problem, clock.now())

    asked, complaints = [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    with Console(app) as console:
        for path, times in {
            "/": 4,
            "/history?all=1": 1,
            "/contracts/MIX-3.25": 1,
            "/contracts/RGBI-3.25": 9,
            "/contracts/WH4-3.25": 1,
            "/contracts/MIX-3.25/evidence?input=share+statuses+on+2025-03-20": 1,
            "/contracts/<img src=x>": 1,
        }.items():
            page.goto(console.url + path)
            page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
            assert page.locator("body").inner_text().count(HOSTILE) == times, path
            assert page.locator("img, body script").count() == 0, path
            for width in (320, 768, 920):
                page.set_viewport_size({"width": width, "height": 640})
                assert page.evaluate("document.documentElement.scrollWidth") == width, path
    assert [complaint for complaint in complaints if "404" not in complaint] == []
    assert f"{console.url}/console.js" in asked
    assert [url for url in asked if not url.startswith(f"{console.url}/")] == []


def test_dark_mode_follows_the_system(calm, page):
    def brightness(name):
        colour = page.evaluate(f"getComputedStyle(document.body).{name}")
        return sum(map(int, colour.removeprefix("rgb(").removesuffix(")").split(",")))

    assert brightness("backgroundColor") > brightness("color")
    page.emulate_media(color_scheme="dark")
    assert brightness("backgroundColor") < brightness("color")
