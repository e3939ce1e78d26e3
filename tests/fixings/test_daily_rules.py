"""The rules that rest on one published value a day: SUGR, RGBI and the world agricultural formula."""

from decimal import ROUND_DOWN, localcontext

import pytest

from fixings import settlement
from fixings.observations import Outcome
from tests.fixings.facts import case_of, outcome, settle, source, value

SBH24, SBN24, FIXING, BANK, RGBI = (
    *(
        "ice-settlements:SBH24",
        "ice-settlements:SBN24",
        "fx-fixings:USDFIXME",
        "cbr-rates:USD",
        "index-closes:RGBI",
    ),
)
ICE_MARCH, ICE_BEFORE = value(SBH24, "2024-02-29", "22.58"), value(SBH24, "2024-02-28", "24.01")
RATE_MARCH = value(FIXING, "2024-03-01", "91.3059")
ICE_JULY, RATE_JULY = value(SBN24, "2024-06-28", "20.31"), value(FIXING, "2024-06-28", "85.7480")


def test_sugar_of_march_2024():
    with localcontext(prec=3, rounding=ROUND_DOWN):  # The caller's decimal context must not matter.
        fixing = settle("SUGR-3.24", [ICE_MARCH, ICE_BEFORE, RATE_MARCH])
    assert outcome(fixing) == ("final", "45.45")
    assert fixing.document()["unrounded"] == "45.451956496212"
    assert [each.split(" = ")[0] for each in fixing.assumptions] == ["round_to"]


def test_sugar_of_july_2024_under_both_readings_of_the_rate():
    inputs = [ICE_JULY, RATE_JULY, value(FIXING, "2024-07-01", "87.2972")]
    fixing = settle("SUGR-7.24", inputs)
    assert (*outcome(fixing), fixing.document()["unrounded"]) == ("final", "38.39", "38.39403228648")
    assert [
        (name, str(other.price)) for name, other in settlement.other_readings(case_of("SUGR-7.24", inputs))
    ] == [('rate = "same-day"', "39.09")]
    same_day = settle("SUGR-7.24", inputs, toml='assets.SUGR.rate = "same-day"')
    assert outcome(same_day) == ("final", "39.09")
    assert [f"{need.cutoff:%H:%M}" for need in same_day.needs] == ["17:45", "18:45"]


def test_early_sugar_takes_the_evening_indicative_rate():
    rates = [
        value("indicative-rates:USD/RUB", f"2017-03-01 {at}", rate)
        for at, rate in (("13:45", "50"), ("18:30", "58"))
    ]
    # 19.31 x 2.2046 x 58 / 100 = 24.69107908
    assert outcome(settle("SUGR-3.17", [value("ice-settlements:SBH17", "2017-02-28", "19.31"), *rates])) == (
        "final",
        "24.69",
    )


def test_an_indicative_rate_of_another_time_than_the_clearings_is_provisional():
    ice = value("ice-settlements:SBH17", "2017-02-28", "19.31")
    early, right = (
        value("indicative-rates:USD/RUB", f"2017-03-01 {at}", rate)
        for at, rate in (("18:00", "50"), ("18:30", "58"))
    )
    assert outcome(settle("SUGR-3.17", [ice, early, right])) == ("final", "24.69")
    assert outcome(settle("SUGR-3.17", [ice, early])) == ("provisional", "21.29")


def test_a_tie_rounds_away_from_zero():
    inputs = [value(SBH24, "2024-02-29", "25"), value(FIXING, "2024-03-01", "100")]  # 55.115
    assert outcome(settle("SUGR-3.24", inputs)) == ("final", "55.12")
    assert outcome(settle("SUGR-3.24", [value(SBH24, "2024-02-29", "75"), inputs[1]])) == (
        "final",
        "165.35",
    )  # 165.345


@pytest.mark.parametrize(
    ("bank", "status"),
    [
        ([value(BANK, "2024-06-29", "85.7480"), value(BANK, "2024-07-02", "87.2972")], "final"),
        ([value(BANK, "2024-06-28", "85.7480")], "fallback"),
        (
            [
                value(BANK, "2024-06-28", "85.7480"),
                value("cbr-coverage:USD", "2024-07-01", "listed", "2024-06-10"),
            ],
            "final",
        ),
        (
            [
                value(BANK, "2024-06-28", "85.7480"),
                value("cbr-coverage:USD", "2024-06-30", "listed", "2024-06-10"),
            ],
            "fallback",
        ),
        (
            [
                value(BANK, "2024-06-28", "85.7480"),
                value("cbr-coverage:USD", "2024-08-01", "listed", "2024-07-10"),
            ],
            "fallback",
        ),
    ],
)
def test_a_bank_rate_serves_only_when_it_is_known_to_be_in_force(bank, status):
    assert outcome(settle("SUGR-7.24", [ICE_JULY, *bank])) == (status, "38.39")


def test_two_sources_that_disagree_hold_the_price_on_the_fixing():
    fixing = settle("SUGR-7.24", [ICE_JULY, RATE_JULY, value(BANK, "2024-06-29", "86")])
    assert (*outcome(fixing), [flag.kind for flag in fixing.flags]) == (
        "provisional",
        "38.39",
        ["disagreement"],
    )


@pytest.mark.parametrize(
    ("now", "inputs", "expected"),
    [
        ("2024-02-29 23:59", [ICE_MARCH, RATE_MARCH], ("pending", None)),
        ("2024-03-01 12:59:59", [ICE_BEFORE, RATE_MARCH], ("pending", None)),
        ("2024-03-01 13:00", [ICE_BEFORE, RATE_MARCH], ("fallback", "48.33")),  # 24.01 x 2.2046 x 0.913059
        ("2024-03-01 13:44", [ICE_MARCH, value(FIXING, "2024-02-29", "90.6714")], ("pending", None)),
        ("2024-03-01 13:45", [ICE_MARCH, value(FIXING, "2024-02-29", "90.6714")], ("fallback", "45.14")),
        ("2024-03-01 13:00", [RATE_MARCH], ("missing", None)),
        # Never a later value, and never another contract month.
        (
            "2024-03-05",
            [RATE_MARCH, value(SBH24, "2024-03-01", "1"), value("ice-settlements:SBK24", "2024-02-29", "2")],
            ("missing", None),
        ),
        ("2024-03-05", [RATE_MARCH, value(SBH24, "2024-02-22", "24.01")], ("fallback", "48.33")),
        ("2024-03-05", [RATE_MARCH, value(SBH24, "2024-02-21", "24.01")], ("provisional", "48.33")),
    ],
)
def test_cutoffs_and_the_fallback(now, inputs, expected):
    assert outcome(settle("SUGR-3.24", inputs, now)) == expected


@pytest.mark.parametrize(
    ("ending", "reason"),
    [
        (Outcome.OK, "the source answered without it"),
        (Outcome.UNREACHABLE, "the source could not be reached"),
        (Outcome.BLOCKED, "the source blocked the request"),
        (Outcome.MALFORMED, "the source's reply could not be read"),
        (None, "the source was not asked for it"),
    ],
)
def test_a_fallback_records_its_own_date_and_why_it_was_needed(ending, reason):
    requests = [source(SBH24, "2024-03-01 12:59", outcome=ending)] if ending else []
    fixing = settle("SUGR-3.24", [ICE_BEFORE, RATE_MARCH], requests=requests)
    assert fixing.inputs[0].date == "2024-02-28"
    assert reason in fixing.notes[0]


def test_only_a_value_that_the_daemon_saw_come_late_is_disregarded():
    late = ICE_MARCH._replace(evidence=source(SBH24, "2024-03-01 13:01", 3, live=True))
    imported = ICE_MARCH._replace(evidence=source(SBH24, "2024-03-01 13:01", 3))
    watching = [source(SBH24, "2024-03-01 12:59", 2, live=True)]
    fixing = settle("SUGR-3.24", [ICE_BEFORE, late, RATE_MARCH], requests=watching)
    assert outcome(fixing) == ("fallback", "48.33")
    assert "22.58, came at 2024-03-01 13:01" in fixing.disregarded[0]
    for inputs, options in [
        ([ICE_BEFORE, late], {"requests": watching, "accept_late": True}),
        ([ICE_BEFORE, late], {}),
        ([ICE_BEFORE, imported], {"requests": watching}),
        ([late], {"requests": watching}),
        ([ICE_BEFORE._replace(evidence=late.evidence), late], {"requests": watching}),
    ]:
        assert outcome(settle("SUGR-3.24", [*inputs, RATE_MARCH], **options)) == ("final", "45.45")


def test_the_rate_and_the_price_are_held_to_their_limits():
    def limited(**limits):
        decided = [value("decisions:SUGR-3.24", None, text, key) for key, text in limits.items()]
        return settle("SUGR-3.24", [ICE_MARCH, RATE_MARCH, *decided])

    assert outcome(limited(rate_max="90")) == ("final", "44.80")  # 22.58 x 2.2046 x 0.9 = 44.8018812
    assert outcome(limited(rate_min="100")) == ("final", "49.78")
    assert outcome(limited(rate_min="80", rate_max="95")) == ("final", "45.45")
    assert outcome(limited(price_max="45.00")) == ("final", "45.00")
    assert "45.45 is held to 45.00" in limited(price_max="45.00").steps[-1].text


def test_rgbi_is_the_previous_close_times_100():
    closes = [value(RGBI, "2024-11-29", "98.6"), value(RGBI, "2024-12-02", "98.75")]
    assert outcome(settle("RGBI-12.24", closes)) == ("final", "9860")
    assert outcome(settle("RGBI-12.24", [value(RGBI, "2024-11-29", "113.99999999999999")])) == (
        "final",
        "11400",
    )
    assert outcome(settle("RGBI-12.24", [value(RGBI, "2024-11-27", "98.59"), closes[1]])) == (
        "fallback",
        "9859",
    )
    assert outcome(
        settle("RGBI-12.24", [*closes, value("decisions:RGBI-12.24", None, "9900", "price_min")])
    ) == ("final", "9900")


def test_a_jump_that_is_too_small_to_hold_the_price_is_noted_and_the_value_is_kept():
    fixing = settle("RGBI-12.24", [value(RGBI, "2024-11-28", "98.6"), value(RGBI, "2024-11-29", "108.46")])
    assert outcome(fixing) == ("final", "10846")
    assert "moved +10.00%" in fixing.notes[0]


@pytest.mark.parametrize(
    ("code", "series", "when", "settlement", "price"),
    [
        (
            "COCOA-11.26",
            "ice-settlements:CCZ26",
            "2026-11-20",
            "3735",
            "312.8",
        ),  # 3735 x 83.76 / 1000 = 312.8436
        ("COFFEE-11.26", "ice-settlements:KCZ26", "2026-11-18", "301.25", "3.013"),
        ("ORANGE-11.26", "ice-settlements:OJX26", "2026-10-30", "150.35", "1.5035"),
    ],
)
def test_an_agricultural_price_is_provisional_until_its_entry_is_confirmed(
    code, series, when, settlement, price
):
    inputs = [value(series, when, settlement), value(BANK, "2026-11-24", "83.76")]
    assert outcome(settle(code, inputs)) == ("provisional", price)
    assert outcome(settle(code, inputs, toml=f"assets.{code.split('-')[0]}.confirmed = true")) == (
        "final",
        price,
    )


def test_a_formula_on_the_last_days_own_value_waits_until_it_can_be_out():
    toml = '[assets.COFFEE]\nconfirmed = true\nsource_day = "same"'
    before = [value("ice-settlements:KCZ26", "2026-11-18", "301.25")]
    assert outcome(settle("COFFEE-11.26", before, "2026-11-19 23:00", toml)) == ("pending", None)
    assert outcome(settle("COFFEE-11.26", before, "2026-11-20 10:00", toml)) == ("fallback", "3.013")
