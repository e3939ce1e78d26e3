"""Reference data for others: the routes, and the console's pages of series."""

from datetime import date

import pytest

from tests.ingest.pricing.commands import daily, follow
from tests.ingest.web.test_console import Console, texts
from tests.support import msk

RGBI = "/v1/series/index-closes:RGBI"


@pytest.fixture
def console(app, load, cli, clock):
    for day, rows in (
        ("01", ["2024-11-27,98.59", "2024-11-28,98.6", "2024-11-29,96.8"]),
        ("02", ["2024-11-29,98.6"]),
    ):
        clock.moment = msk(f"2024-12-{day} 10:00")
        load("index-closes", daily("close", *rows), "--series", "RGBI", "--by", "<i>ann")
    follow(cli, load("index-closes", daily("close", "2024-11-29,99"), "--series", "RGBI").out, "withdraw")
    load("indicative-rates", "date,time,rate\n2024-11-29,13:45:00,107.7\n")
    with Console(app) as serving:
        yield serving


def test_a_series_is_paged_with_its_evidence_and_revisions(console):
    assert [series["name"] for series in console.get("/v1/series").json()] == [
        "index-closes:RGBI",
        "indicative-rates:USD/RUB",
    ]
    first = console.get(f"{RGBI}?limit=2").json()
    second = console.get(f"{RGBI}?limit=2&after={first['next']}").json()
    assert [(value["date"], value["value"]) for value in first["values"] + second["values"]] == [
        ("2024-11-27", "98.59"),
        ("2024-11-28", "98.6"),
        ("2024-11-29", "98.6"),
    ]
    (last,) = second["values"]
    assert [(revision["value"], revision["withdrawn"]) for revision in last["revisions"]] == [
        ("96.8", False),
        ("98.6", False),
        ("99", True),
    ]
    assert (second["next"], console.get(f"/v1/evidence/{last['evidence']}").text) == (
        None,
        daily("close", "2024-11-29,98.6"),
    )
    then = console.get(f"{RGBI}?from=2024-11-29&to=2024-11-29&as_of=2024-12-01T12:00").json()
    assert [value["value"] for value in then["values"]] == ["96.8"]
    assert (
        console.get("/v1/series/indicative-rates:USD/RUB").json()["values"][0]["time"]
        == "2024-11-29T13:45:00+03:00"
    )


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/v1/series/index-closes:GOLD", 404),
        ("/v1/series/actions:*", 404),
        (f"{RGBI}?from=2025-01-02&to=2025-01-01", 400),
        (f"{RGBI}?to=9999-12-31", 400),
        (f"{RGBI}?as_of=soon", 422),
        ("/v1/rehearsals?asset=GOLD", 400),
        ("/series/nothing", 404),
        ("/series/index-closes:RGBI?to=0001-01-01", 400),
    ],
)
def test_a_bad_request_is_refused(console, path, status):
    assert console.get(path).status_code == status


def test_the_coming_expiries_and_the_rehearsals(console, cli, direct, exchange):
    coming = console.get("/v1/contracts?months=0").json()
    assert [(expiry["contract"], expiry["execution_date"]) for expiry in coming][:2] == [
        ("RGBI-12.24", "2024-12-02"),
        ("WH4-12.24", "2024-12-11"),
    ]
    exchange.market.daily["index-closes:RGBI"] = {date(2024, 11, 29): "98.6"}
    cli("rehearse", "--asset", "RGBI", on=direct())
    (found,) = console.get("/v1/rehearsals").json()
    assert (found["contract"], found["price"], found["rehearsal"], found["usable"]) == (
        "RGBI-3.25",
        "9860",
        True,
        False,
    )


def test_a_series_has_a_page_with_its_chart_revisions_and_evidence(console):
    page = console.page(console.page("/series").select_one("main a")["href"])
    assert page.select_one(".series .curve")["d"].count(",") == 3
    assert "99 revision 3, file, withdrawn" in texts(page, "#values tbody tr")[0]
    assert ["withdrawn by ann: checked" in row for row in texts(page, "#evidence tbody tr")] == [
        True,
        False,
        False,
    ]
    assert "by <i>ann" in texts(page, "#evidence tbody tr")[1]
