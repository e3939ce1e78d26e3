"""The operator: the files that they import, right and mistyped, and what else they do."""

from datetime import timedelta
from decimal import Decimal
from hashlib import sha256
from io import BytesIO
from itertools import pairwise
from typing import NamedTuple

from fixings.errors import InputError
from ingest.intake import importing
from ingest.intake.operator_identity import Operator
from ingest.pricing import operators, settle, withdrawals
from sources.files import ReadOptions
from store.facts import StoredFacts
from tests.simulation.truth import FIXING, FRIDAY, MIX_DAYS, SUNDAY, THURSDAY, at, is_enough_trading
from tests.world import WEIGHTS

ANN = Operator("checked", "ann")


class File(NamedTuple):
    name: str
    series: str
    text: str
    is_true: bool = False
    says: object = None  # daily values by day, or the halts of a file of statuses
    is_whole: bool = True  # it replaces all that an earlier file of its series gave

    def __repr__(self):
        return f"<{self.series}, {self.name}>"


class Import(NamedTuple):
    file: File
    correct: bool = False

    def perform(self, app, code, judge):
        kind, _, subject = self.file.series.partition(":")
        upload = importing.Upload(
            *(importing.import_kind(kind), BytesIO(self.file.text.encode()), f"{self.file.name}.csv"),
            ReadOptions(series=subject or None, as_is=True),  # This operator overrules every refusal.
        )
        importing.store_file(app, upload, importing.Origin(ANN, self.correct))
        judge.imports.append(self)


class Withdraw(NamedTuple):
    file: File

    def perform(self, app, code, judge):
        withdrawals.withdraw(app, sha256(self.file.text.encode()).hexdigest()[:12], ANN)
        judge.imports = [each for each in judge.imports if each.file.text != self.file.text]


class Override(NamedTuple):
    """The operator reads the rule's price and types it in; unless the factor is 1, with the point misplaced."""

    factor: str

    def perform(self, app, code, judge):
        contract = app.contract(code)
        with app.db.read() as tx:
            shown = settle.compute(app, StoredFacts(tx), contract, accept_late=True).fixing.price
        if shown is None:
            return
        try:
            operators.take_actions(
                app, operators.ActionRequest("override", contract, ANN, shown * Decimal(self.factor))
            )
        except InputError as error:
            assert self.factor != "1", f"a sound override is refused: {error}"
        if self.factor == "1":
            judge.meant = shown


def draw_acts(chance, right, others, times):
    """A run of imports and withdrawals, each with its time."""
    other = chance.choice(others)
    good, bad, undo, correct = Import(right), Import(other), Withdraw(other), Import(right, correct=True)
    acts = chance.choice(
        [
            [good],
            [correct],
            [bad],
            [bad],
            [bad, good],
            [bad, undo],
            [bad, undo],
            [bad, correct],
            [good, bad, good],
            [good, bad, good],
            [good, bad, undo],
            [bad, undo, bad],
            [correct, bad],
            [bad, good, Withdraw(right)],
            [bad, Import(chance.choice(others)), undo],
        ]
    )
    if chance.random() < 0.5:  # all at one sitting, and early, while the price is still to come
        return [(when, act) for when in [chance.choice(times[:2])] for act in acts]
    return list(zip(sorted(chance.choices(times, k=len(acts))), acts, strict=True))


def _csv(heading, rows):
    return "".join(f"{line}\n" for line in (heading, *(",".join(map(str, row)) for row in rows)))


def _swapped(value, place):
    digits = list(str(value))
    digits[place], digits[place + 1] = digits[place + 1], digits[place]
    return Decimal("".join(digits))


def daily_files(chance, feed, market):
    """The right file, and the mistyped ones."""
    days = chance.choice([[FRIDAY], [THURSDAY, FRIDAY]])
    true = {day: Decimal(market.daily[feed.series][day]) for day in days}

    def file(name, values):
        return File(name, feed.series, _csv("date,price", values.items()), values == true, values)

    def scaled(name, factor):
        return file(name, {day: value * Decimal(factor) for day, value in true.items()})

    others = [
        scaled("times ten", "10"),
        file("leading digits swapped", true | {FRIDAY: _swapped(true[FRIDAY], 0)}),
        file("last digits swapped", true | {FRIDAY: _swapped(true[FRIDAY], -2)}),
        file("dated Sunday", {SUNDAY: true[FRIDAY] + Decimal("1.55")}),
    ]
    if feed is FIXING:
        others += [scaled("yuan", "0.137"), scaled("euros", "1.04"), others[-1], others[-1]]
    else:
        others.append(scaled("dollars for cents", "0.01"))
    return file("right", true), others


def tick_files(market):
    true = market.ticks[MIX_DAYS[0]]

    def file(name, ticks, factor="1", early=0):
        rows = [
            ((when - timedelta(milliseconds=early)).isoformat(), Decimal(v) * Decimal(factor))
            for when, v in ticks
        ]
        return File(
            name, "index-ticks:IMOEX", _csv("time,value", rows), factor == "1", is_whole=ticks is true
        )

    # A clock that is 40 ms behind moves no tick across an edge of the window, so these values are still true.
    half = file(
        "half, by another clock", [each for each in true if each[0] <= at(MIX_DAYS[0], "15:02")], early=40
    )
    others = [file("times ten", true, "10"), file("another index", true, "0.25")]
    return file("right", true), [*others, file("by another clock", true, early=40), half, half]


def weight_files(market):
    def file(name, weights):
        rows = [(MIX_DAYS[0] - timedelta(1), *each) for each in weights.items()]
        return File(name, "index-weights:IMOEX", _csv("date,ticker,weight", rows), weights == WEIGHTS)

    return file("right", WEIGHTS), [
        file("a share swapped", {ticker.replace("EEEE", "ZZZZ"): each for ticker, each in WEIGHTS.items()}),
        file("two weights swapped", WEIGHTS | {"AAAA": WEIGHTS["EEEE"], "EEEE": WEIGHTS["AAAA"]}),
    ]


def status_files(market):
    """The wrong file turns the first day's verdict round."""
    start, end = at(MIX_DAYS[0], "15:00"), at(MIX_DAYS[0], "15:04")

    def file(name, halts):
        rows = []
        for ticker in WEIGHTS:
            own = [(since, until) for halted, since, until in halts if halted == ticker]
            edges = sorted({start, end, *(edge for halt in own for edge in halt if start < edge < end)})
            rows += [
                (ticker, a.isoformat(), b.isoformat(), "B" if any(x <= a < y for x, y in own) else "T")
                for a, b in pairwise(edges)
            ]
        return File(name, "trading-status", _csv("ticker,start,end,status", rows), name == "right", halts)

    if all(is_enough_trading(market.halts, start + timedelta(seconds=n)) for n in range(240)):
        wrong = file("a halt made up", [("AAAA", start, end)])
    else:
        wrong = file("the halts left out", [])
    return file("right", market.halts), [wrong]
