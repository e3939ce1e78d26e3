"""The first release's prices are replayed by today's rules. Where those differ, no edit may slip through."""

import json
import re
import shutil
from copy import deepcopy
from datetime import UTC, timedelta
from decimal import Decimal
from hashlib import sha256
from zipfile import ZipFile

import pytest

from fixings import __version__
from fixings.chart import Chart
from fixings.errors import InputError
from fixings.prices import Price, Status, Worksheet
from fixings.settlement import before_the_gate
from fixings.times import DAY, moscow
from ingest.audit.cited_inputs import cited_rows
from ingest.audit.earlier_prices import dates_fit, status_fits, windows_fit
from ingest.audit.explain import current_price
from ingest.audit.findings import Findings
from ingest.audit.replay import price_problems
from store import prices
from store.facts import StoredFacts
from tests.ingest.audit.editing import SIGNED, rewritten
from tests.released.frozen import AFTERWARDS, FOLDER, PRINTED, unpack

pytestmark = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def _first_store(tmp_path, clock):
    clock.moment = AFTERWARDS
    unpack("store", tmp_path / "fixings.db")


def test_verify_lists_what_todays_rules_give(cli):
    ran = cli("verify", "--json")
    listed = {(each["contract"], each["revision"]): each for each in ran.json["earlier"]}
    assert (ran.code, {each["release"] for each in listed.values()}) == (0, {"0.1.0"})
    for contract, price, today in (
        ("SUGR-3.24", "454.52", ("provisional", "454.52")),  # 225.8 cents is out of range.
        (
            "SUGR-7.24",
            "39.58",
            ("final", "38.10"),
        ),  # Friday's fixing and not Sunday's: 20.20 x 2.2046 x 85.5555
    ):
        shown = listed[contract, 1]
        assert (shown["price"], (shown["status_today"], shown["price_today"])) == (price, today)
    assert ("RGBI-9.24", 1) not in listed
    assert (
        "SUGR-3.24 revision 1 is 454.52 (final); today's rules give 454.52 (provisional)" in cli("verify").out
    )


def test_a_new_price_records_its_release(cli):
    assert cli("override", "SUGR-5.24", "--price", "40.41", *SIGNED).code == 0
    shown = [cli("explain", "SUGR-5.24", "--revision", number, "--json").json["release"] for number in (2, 3)]
    assert shown == ["0.1.0", __version__]


def test_a_price_as_of_its_time_is_the_one_that_was_recorded(cli):
    shown = cli("price", "SUGR-7.24", "--as-of", "2024-07-02", "--json").json
    assert (shown["status"], shown["price"]) == ("final", "39.58")


def with_each_figure_changed(text):
    for figure in re.finditer(r"[0-9]+(?:[.:-][0-9]+)*", text):
        last = figure.end() - 1
        yield f"{text[:last]}{'3' if text[last] == '7' else '7'}{text[last + 1 :]}"


def edits(document):
    """The path and the new value of each single edit of a price, its inputs and its steps."""
    for key in ("price", "unrounded", "last_trade_date", "execution_date"):
        yield from (((key,), text) for text in with_each_figure_changed(document[key] or ""))
    yield from ((("status",), status.value) for status in Status if status != document["status"])
    yield ("unit",), "kopecks"
    inputs, chart = document["inputs"], document["working"]["detail"]
    yield from ((("inputs",), inputs[:n] + inputs[n + 1 :]) for n in range(len(inputs)))
    yield from (
        (("working", "detail", "mean"), text) for text in with_each_figure_changed(chart.get("mean", ""))
    )
    for number, cited in enumerate(document["inputs"]):
        for key in ("value", "date"):
            yield from ((("inputs", number, key), text) for text in with_each_figure_changed(cited[key]))
        yield ("inputs", number, "evidence"), "0" * 64
        yield ("inputs", number, "source"), "ice" if cited["source"] == "iss" else "iss"
    for number, step in enumerate(document["working"]["steps"]):
        yield from (
            (("working", "steps", number, "text"), text) for text in with_each_figure_changed(step["text"])
        )


def edited(document, path, value):
    place = copy = deepcopy(document)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return copy | {"usable": Status(copy["status"]).usable}


@pytest.mark.parametrize("contract", sorted({each["contract"] for each in PRINTED["list"]}))
def test_no_single_edit_of_a_price_an_input_or_a_step_passes(app, contract):
    passed = []
    with app.db.read() as tx:
        for record in prices.revisions(tx, contract):
            working, basis = prices.working_and_basis(tx, record)
            document, facts = (
                record.document() | {"working": working.document()},
                StoredFacts(tx, basis.watermark),
            )
            for path, value in [(("unit",), record.unit), *edits(document)]:
                forged, findings = edited(document, path, value), Findings()
                with findings.reading(contract):
                    price, working = Price.model_validate(forged), Worksheet.model_validate(forged["working"])
                    findings.check(contract, price_problems(price, working, basis, facts, findings))
                if bool(findings.problems) == (forged == document):
                    passed.append((record.revision, path, value, findings.problems))
    assert not passed, str(passed)


@pytest.mark.parametrize("name", PRINTED["bundles"])
def test_an_old_bundle_that_leaves_out_an_input_fails(cli, tmp_path, name):
    def leave_out(manifest, members):
        series = manifest["price"]["inputs"][-1]["series"]
        manifest["observations"] = [row for row in manifest["observations"] if row[0] != series]

    rewritten(path := shutil.copy(FOLDER / name, tmp_path), leave_out)
    ran = cli("verify", path)
    assert (ran.code, "which the manifest leaves out" in ran.out) == (1, True)


def test_a_price_of_another_contract_does_not_pass_as_an_earlier_one(cli, tmp_path):
    def relabel(manifest, members):
        manifest["price"] = json.loads(json.dumps(manifest["price"]).replace("RGBI-12.24", "RGBI-3.25"))

    rewritten(path := shutil.copy(FOLDER / "RGBI-12.24-r1.zip", tmp_path), relabel)
    assert cli("verify", path).code == 1


@pytest.mark.parametrize("name", PRINTED["bundles"])
def test_a_bundle_of_format_2_may_list_only_what_the_first_method_read(cli, tmp_path, name):
    """The second release wrote such bundles for the first one's prices."""

    def as_format_2(manifest, members):
        members["report.html"] = b""
        manifest |= {"format": 2, "report": sha256(b"").hexdigest()}

    rewritten(path := shutil.copy(FOLDER / name, tmp_path), as_format_2)
    assert cli("verify", path).code == 0


def test_explain_warns_of_the_clause_numbers_that_release_0_1_0_recorded(cli):
    assert "release 0.1.0 recorded; some are wrong" in cli("explain", "MIX-3.25").out


def test_a_time_with_no_zone_is_refused_by_name(app):
    with app.db.read() as tx, pytest.raises(InputError, match="time zone"):
        current_price(app, tx, app.contract("SUGR-3.24"), AFTERWARDS.replace(tzinfo=None))


def test_a_step_on_a_late_rate_that_the_price_then_passed_over(cli):
    """The first release wrote this bundle from synthetic figures. It has a step on a rate that is no input of it."""
    ran = cli("verify", FOLDER / "late-bank-rate.zip", "--json")
    assert (ran.code, ran.json["status"], len(ran.json["earlier"])) == (0, "fallback", 1)


def test_a_date_from_a_calendar_of_which_iss_had_listed_one_month(cli):
    """The first release wrote this from synthetic figures. It took 1 May 2028 as open, as ISS listed only 9 May."""
    ran = cli("verify", FOLDER / "partial-calendar.zip", "--json")
    assert (ran.code, ran.json["price"], len(ran.json["earlier"])) == (0, "39.68", 1)


def test_a_postponed_price_is_due_on_its_own_day_though_iss_lists_a_later_one(cli):
    """The first release wrote this from synthetic figures. MIX failed on 20 March, and ISS then listed the 24th."""
    ran = cli("verify", FOLDER / "listed-later.zip", "--json")
    assert (ran.code, ran.json["price"], len(ran.json["earlier"])) == (0, "322304", 1)


def forged_bundle(cli, tmp_path, name, edit):
    rewritten(path := shutil.copy(FOLDER / name, tmp_path), lambda manifest, members: edit(manifest))
    return cli("verify", path)


@pytest.mark.parametrize(("times", "step"), [(0, "100 = 100"), (2, "96.8 x 96.8 x 100 = 937024")])
def test_an_input_cannot_be_dropped_or_doubled_with_its_arithmetic(cli, tmp_path, times, step):
    def edit(manifest):
        price, working = manifest["price"], manifest["price"]["working"]
        price |= {"inputs": price["inputs"] * times, "price": step.split()[-1], "unrounded": step.split()[-1]}
        working["steps"][-1]["text"], working["evidence"] = step, working["evidence"] if times else {}

    ran = forged_bundle(cli, tmp_path, "RGBI-12.24-r1.zip", edit)
    assert (ran.code, "does not cite the inputs that its rule takes" in ran.out) == (1, True)


@pytest.mark.parametrize("name", PRINTED["bundles"])
def test_a_price_cannot_rest_on_evidence_that_it_had_not_seen(cli, tmp_path, name):
    ran = forged_bundle(cli, tmp_path, name, lambda manifest: manifest["basis"].update(watermark=0))
    assert (ran.code, "newer than" in ran.out) == (1, True)


def test_the_figures_of_a_step_cannot_change_places(cli, tmp_path):
    def edit(manifest):
        step = manifest["price"]["working"]["steps"][-1]
        step["text"] = " ".join(reversed(step["text"].split()))

    shutil.copy(FOLDER.with_name("schema-0002") / "SUGR-3.24-r1.zip", path := tmp_path / "forged.zip")
    rewritten(
        path, lambda manifest, members: [edit(manifest), manifest.pop("signature"), manifest.pop("key")]
    )
    assert (cli("verify", path).code, "its working says" in cli("verify", path).out) == (1, True)


def test_a_later_release_cannot_claim_the_first_method(cli, tmp_path):
    ran = forged_bundle(
        cli, tmp_path, "RGBI-12.24-r1.zip", lambda manifest: manifest["basis"].update(release="0.2.0")
    )
    assert (ran.code, "method 1" in ran.err) == (2, True)


def test_a_new_bundle_of_an_old_price_has_no_terms_that_the_last_release_would_refuse(cli):
    assert cli("bundle", "SUGR-3.24").code == 0
    new, old = (
        json.loads(ZipFile(path).read("manifest.json"))["basis"]["terms"]
        for path in ("SUGR-3.24.zip", FOLDER.with_name("schema-0002") / "SUGR-3.24-r1.zip")
    )
    assert new.keys() == old.keys()


@pytest.mark.parametrize("charts", ["none", "called met"])
def test_a_provisional_mean_cannot_be_made_final_with_its_charts(app, charts):
    with app.db.read() as tx:
        record = prices.find_latest(tx, "MXI-9.25")
        working, basis = prices.working_and_basis(tx, record)
        sheet = working.document()
        met = [session | {"condition": "met"} for session in sheet["detail"]["sessions"]]
        sheet["detail"]["sessions"] = met if charts == "called met" else []
        sheet["steps"] = [step for step in sheet["steps"] if "condition" not in step["text"]]
        sheet["needs"] = [need | {"met": True} for need in sheet["needs"]]
        forged = record.document() | {"status": "final", "usable": True, "notes": []}
        if charts == "none":
            forged["inputs"] = [cited for cited in forged["inputs"] if "statuses" not in cited["name"]]
            sheet["evidence"] = {
                cited["name"]: sheet["evidence"][cited["name"]] for cited in forged["inputs"]
            }
        price = Price.model_validate(forged)
        facts = StoredFacts(tx, basis.watermark)
        assert list(price_problems(price, Worksheet.model_validate(sheet), basis, facts, Findings()))


def test_a_part_of_the_window_cannot_be_counted_twice(cli, tmp_path):
    """Each tick counts twice here, so the mean stays. Another part would move it."""

    def edit(manifest):
        price, working = manifest["price"], manifest["price"]["working"]
        working["detail"]["windows"] *= 2
        count = int(price["inputs"][-1]["value"].split()[0])
        price["inputs"][-1]["value"] = f"{2 * count} values"
        step = working["steps"][-2]
        total = step["text"].split()[0]
        step["text"] = step["text"].replace(f"{total} / {count}", f"{2 * Decimal(total)} / {2 * count}")

    ran = forged_bundle(cli, tmp_path, "MIX-3.25-r2.zip", edit)
    assert (ran.code, "is not taken over the time" in ran.out) == (1, True)


def test_a_bundles_report_warns_of_them_too(cli):
    assert cli("bundle", "MIX-3.25").code == 0
    assert b"release 0.1.0 recorded; some are wrong" in ZipFile("MIX-3.25.zip").read("report.html")


def test_a_wait_on_other_inputs_than_todays_may_have_another_status(app):
    """The first release waited with a value of a Sunday in hand. Today's rules pass that over, and find none."""
    with app.db.read() as tx:
        missing = prices.revisions(tx, "SUGR-5.24")[0]
        working, basis = prices.working_and_basis(tx, missing)
        today = before_the_gate(basis.case("SUGR-5.24", StoredFacts(tx, basis.watermark)))
        other_inputs = prices.find_latest(tx, "SUGR-7.24").inputs
    pending = missing.model_copy(update={"status": Status.PENDING})
    assert not status_fits(pending, working, today)
    assert status_fits(pending.model_copy(update={"inputs": other_inputs}), working, today)


def test_a_price_with_no_failed_day_cannot_be_called_postponed(app):
    with app.db.read() as tx:
        missing = prices.revisions(tx, "SUGR-5.24")[0]
        working, basis = prices.working_and_basis(tx, missing)
        case = basis.case("SUGR-5.24", StoredFacts(tx, basis.watermark))
        assert dates_fit(missing, working, case)
        assert not dates_fit(missing.model_copy(update={"status": Status.POSTPONED}), working, case)


def test_a_fallbacks_step_cannot_name_another_input_as_the_one_that_stands_in(app):
    with app.db.read() as tx:
        price = prices.revisions(tx, "SUGR-10.24")[0]
        working, basis = prices.working_and_basis(tx, price)
        facts, sheet, passed = StoredFacts(tx, basis.watermark), working.document(), 0
        step = next(step for step in sheet["steps"] if "stands in" in step["text"])
        for cited in price.inputs[-2:]:
            step["text"] = re.sub(
                r"value, .*, stands", f"value, {cited.value} of {cited.date}, stands", step["text"]
            )
            passed += not any(
                price_problems(price, Worksheet.model_validate(sheet), basis, facts, Findings())
            )
    assert passed == 1


def forgeries_that_pass(app, forge):
    """`forge` gives edited copies of a price object with its working. Every recorded price is tried."""
    passed, tried = [], 0
    with app.db.read() as tx:
        for record in prices.records(tx, every_revision=True):
            working, basis = prices.working_and_basis(tx, record)
            for forged in forge(record.document() | {"working": working.document()}):
                facts, findings, tried = StoredFacts(tx, basis.watermark), Findings(), tried + 1
                with findings.reading(record.contract):
                    price, sheet = Price.model_validate(forged), Worksheet.model_validate(forged["working"])
                    findings.check(record.contract, price_problems(price, sheet, basis, facts, findings))
                passed += [] if findings.problems else [(record.contract, record.revision, forged)]
    assert tried
    return passed


@pytest.mark.parametrize("status", ["missing", "pending", "postponed"])
@pytest.mark.parametrize("steps_kept", [None, 1])
def test_a_released_price_cannot_be_erased(app, status, steps_kept):
    def erased(price):
        if price["status"] in ("final", "fallback") and not price["action"]:
            price["working"]["steps"] = price["working"]["steps"][:steps_kept]
            yield price | {"status": status, "usable": False, "price": None, "unrounded": None}

    assert not forgeries_that_pass(app, erased)


@pytest.mark.parametrize("step_is_kept", [True, False])
def test_a_fallback_cannot_be_called_final(app, step_is_kept):
    def relabelled(price):
        if price["status"] == "fallback":
            working = price["working"]
            working["needs"] = [need | {"met": True} for need in working["needs"]]
            working["steps"] = [
                step for step in working["steps"] if step_is_kept or "stands" not in step["text"]
            ]
            yield price | {"status": "final", "notes": []}

    assert not forgeries_that_pass(app, relabelled)


def with_other_steps(price):
    steps = price["working"]["steps"]
    for position, step in enumerate(steps):
        without_figures = step | {"text": re.sub("[0-9]", "", step["text"])}
        for instead in ([], [step, step], [without_figures]):
            if instead != [step]:
                yield edited(
                    price, ("working", "steps"), [*steps[:position], *instead, *steps[position + 1 :]]
                )
    if len(steps) > 1:
        yield edited(price, ("working", "steps"), steps[::-1])


def test_no_step_can_be_removed_doubled_emptied_or_moved(app):
    assert not forgeries_that_pass(app, with_other_steps)


def test_no_input_can_be_doubled(app):
    def doubled(price):
        inputs = price["inputs"]
        return (price | {"inputs": [*inputs[:at], cited, *inputs[at:]]} for at, cited in enumerate(inputs))

    assert not forgeries_that_pass(app, doubled)


@pytest.mark.parametrize("change", ["none", "another day", "another zone", "a postponed day's hours"])
def test_a_mean_with_no_failed_day_is_over_the_usual_hours_of_its_own_day(app, change):
    with app.db.read() as tx:
        record = prices.find_latest(tx, "MIX-3.25")
        working, basis = prices.working_and_basis(tx, record)
        facts, first = StoredFacts(tx, basis.watermark), working.detail.sessions[0]
        case, inputs = basis.case("MIX-3.25", facts), cited_rows(record, working, facts)
        start, end, window_end = first.start, first.end, first.end
        if change == "another day":
            start, end, window_end = start + DAY, end + DAY, end + DAY
        elif change == "another zone":
            start, end, window_end = (at.replace(tzinfo=UTC) for at in (start, end, end))
        elif change != "none":
            start, end = (
                moscow(first.date, at) for at in (case.terms.postponed_start, case.terms.postponed_end)
            )
            window_end = start + timedelta(minutes=case.terms.postponed_minutes)
        day = first.model_copy(update={"start": start, "end": end, "condition": "unknown"})
        sheet = working.model_copy(update={"detail": Chart(sessions=(day,), windows=((start, window_end),))})
        on_that_day = record.model_copy(update={"last_trade_date": first.date})
        assert windows_fit(on_that_day, sheet, case, inputs) == (change == "none")


def test_no_postponement_or_contradiction_or_step_on_the_banks_rate_can_be_invented(app):
    side = {"figure": "1", "source": "nobody", "evidence": None}
    clash = {"check": "jump", "subject": "made up", "used": side, "against": side, "remedy": ""}

    def invented(price):
        yield price | {"contradictions": [clash]}
        if price["date_source"] != "postponement":
            yield price | {"date_source": "postponement"}
        first, *others = price["working"]["steps"]
        day = price["execution_date"]
        step = {"clause": "", "text": f"The Bank of Russia's rate from {day} is in force on {day}."}
        yield edited(price, ("working", "steps"), [first, step, *others])

    assert not forgeries_that_pass(app, invented)


def test_a_step_on_the_dates_is_not_taken_for_one_on_the_banks_rate(cli):
    """The first release wrote this from synthetic figures. Its last trading day and a Bank rate have one date."""
    ran = cli("verify", FOLDER / "announced-day.zip", "--json")
    assert (ran.code, ran.json["price"], len(ran.json["earlier"])) == (0, "46.59", 1)


def test_no_verdict_can_be_turned_with_its_step(app):
    def turned(price):
        for position, day in enumerate(price["working"]["detail"].get("sessions", [])):
            hours = f"On {day['date']}, {day['start'][11:19]} to {day['end'][11:19]}"
            weights = [
                cited for cited in price["inputs"] if cited["name"].endswith(f"weights for {day['date']}")
            ]
            if day["condition"] == "met":
                total = weights[0]["value"].split()[2].rstrip("%")
                text = (
                    f"{hours}, the condition is unknown: the weights of {weights[0]['date']} sum to {total}."
                )
                steps = price["working"]["steps"]
                steps = [step | {"text": text} if step["text"].startswith(hours) else step for step in steps]
                forged = edited(price, ("working", "detail", "sessions", position, "condition"), "unknown")
                held = (
                    {}
                    if price["action"]
                    else {"status": "provisional", "usable": False, "notes": ["a", "b", "c"]}
                )
                yield edited(forged, ("working", "steps"), steps) | held

    assert not forgeries_that_pass(app, turned)


def test_the_age_of_the_cited_weights_decides_the_verdict(app, monkeypatch):
    """If the weights of a day that was met had been too old for that, its price must not pass."""
    with app.db.read() as tx:
        record = prices.find_latest(tx, "MIX-3.25")
        working, basis = prices.working_and_basis(tx, record)
        facts = StoredFacts(tx, basis.watermark)
        case, inputs = basis.case("MIX-3.25", facts), cited_rows(record, working, facts)
        assert windows_fit(record, working, case, inputs)
        monkeypatch.setattr("ingest.audit.earlier_prices.weight_drift", lambda *_: Decimal(100))
        assert not windows_fit(record, working, case, inputs)
