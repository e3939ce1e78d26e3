"""The recent values of each daily input, with the one that the price uses marked."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from fixings.exact import round_to
from fixings.observations import Facts, Observation, kind_of
from fixings.prices import Need
from fixings.times import day_end, day_stamp
from fixings.working import when
from ingest.audit.explain import Explained
from ingest.intake import plan
from ingest.web.console.scales import Mark, ValueScale, percent

_BEFORE, _AFTER = 6, 3


class Point(NamedTuple):
    when: str
    value: str
    change: str  # since the value before it, in percent
    used: bool
    x: Decimal
    y: Decimal


class Recent(NamedTuple):
    name: str
    series: str
    absent: date | None  # the day that the rule asks for, if its value was not in
    points: list[Point]
    marks: list[Mark]


def recent_inputs(facts: Facts, price: Explained, needs: Sequence[Need]) -> list[Recent]:
    used = {cited.name: cited.date for cited in price.inputs}
    unmet = {need.input for need in price.working.needs if not need.met}
    absent = {need.label: need.day for need in needs if need.label in unmet}
    series = {need.label: need.series[0] for need in needs}
    series |= {cited.name: cited.series for cited in price.inputs}
    return [
        _recent(facts, label, name, used.get(label), absent.get(label), price.execution_date)
        for label, name in series.items()
        if kind_of(name) in plan.DAILY_KINDS
    ]


def _recent(
    facts: Facts, name: str, series: str, used: str | None, absent: date | None, until: date
) -> Recent:
    newest = facts.latest(series, day_end(until))
    if not newest:
        return Recent(name, series, absent, [], [])
    anchor = date.fromisoformat(used[:10]) if used else newest[0].day
    values = facts.between(series, day_stamp(anchor - plan.LOOK_BACK), day_end(until))
    middle = next((n for n, value in enumerate(values) if when(value) == used), len(values) - 1)
    shown = range(max(middle - _BEFORE, 0), min(middle + _AFTER + 1, len(values)))
    scale = ValueScale.around([values[n].number for n in shown])
    points = []
    for place, n in enumerate(shown):
        dated, change = when(values[n]), _change(values[n - 1], values[n]) if n else ""
        x, y = percent(2 * place + 1, 2 * len(shown)), scale.at(values[n].number)
        points.append(Point(dated[:16].replace("T", " "), values[n].value, change, dated == used, x, y))
    return Recent(name, series, absent, points, scale.marks)


def _change(before: Observation, after: Observation) -> str:
    return f"{round_to((after.number / before.number - 1) * 100, Decimal('0.01')):+z}%"
