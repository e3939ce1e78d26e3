"""The auditor's page of a bundle."""

import hashlib
import zipfile
from pathlib import Path

from bs4 import BeautifulSoup

from tests.ingest.audit.test_chain import sqlite_only
from tests.ingest.pricing.commands import WEIGHTS, statuses, ticks

HOSTILE = "</td></style><script>alert(1)</script><img src=x>"


def page_of(cli, code):
    assert cli("bundle", code, "-o", "b.zip").code == 0
    page = BeautifulSoup(zipfile.ZipFile("b.zip").read("report.html"), "html.parser")
    assert not page.select("script, img, link, iframe, [src], a[href]")
    assert all(each["href"].startswith("#") for each in page.select("[href]"))
    return page


@sqlite_only
def test_it_has_the_price_its_working_its_inputs_and_who_did_what_all_as_text(cli):
    file = Path("<img src=x>.csv")
    file.write_text("date,close\n2024-11-28,98.5\n2024-11-29,98.6\n")
    assert cli("import", "index-closes", file, "--series", "RGBI", "--by", "<b>ann").code == 0
    assert cli("override", "RGBI-12.24", "--price", 9855, "--by", "<i>boris", "--reason", HOSTILE).code == 0
    page = page_of(cli, "RGBI-12.24")
    assert "9855" in page.select_one("#price").text
    assert "2.2.298.6 x 100 = 9860" in page.select_one("#working").text
    assert hashlib.sha256(file.read_bytes()).hexdigest() in page.select_one("#inputs").text
    assert [[cell.text for cell in row.select("td")[1:]] for row in page.select("#people tbody tr")] == [
        ["<b>ann", "imported <img src=x>.csv", ""],
        ["<i>boris", "override 9855", HOSTILE],
    ]
    assert page.select("svg.plot")


@sqlite_only
def test_a_mean_has_its_two_charts(cli, load):
    load("index-weights", WEIGHTS)
    load("trading-status", statuses(halted=["CCCC"]))
    load("index-ticks", "time,value\n" + ticks("14:59:00", "16:01:00", "2400"))
    page = page_of(cli, "MIX-12.24")
    assert page.select("svg.ticks .curve") and page.select("svg.weights .halted")
    assert "not recorded" in page.select_one("#price").text
