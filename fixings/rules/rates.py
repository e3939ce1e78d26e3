"""The exchange rate that goes into a price, under each reading of the catalogue key `rate`."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial

from fixings.inputs.published import FALLS_BACK, came_late, last_before, on_day, take
from fixings.inputs.statements import agree, rival
from fixings.observations import Facts, Kind, Observation, kind_of
from fixings.prices import Need, Status
from fixings.terms import Clearing
from fixings.times import DAY, END_OF_TIME, day_end, day_stamp, moscow, stamp
from fixings.working import Working

# From this day the fixing of day D is the Bank of Russia's rate set on D, which is out in the late afternoon.
BANK_RATE_FIXING_SINCE = date(2024, 6, 13)
_BANK_RATE_OUT = time(17, 30)
_FIXING_OUT = time(12, 30)

SINGLE_CLEARING_SINCE = date(2026, 3, 23)

# An indicative rate belongs to the clearing in whose part of the day it is stamped.
_CLEARING_HOURS = {"intraday": (time(13), time(16)), "evening": (time(18), time(23, 59))}


def exchange_rate(work: Working, clause: str) -> Decimal | None:
    """The rate for the execution day, held to the exchange's limit, which `clause` provides for."""
    case = work.case
    readings = {"indicative": _indicative, "previous-fixing": _previous_fixing, "bank": _bank}
    rate = readings.get(str(case.terms.rate), _fixing)(work)
    work.assume("rate")
    limits = case.decision.rate_min, case.decision.rate_max
    return None if rate is None else work.limited(clause, f"{case.terms.currency} rate", rate, *limits)


def _set_at(day: date, clearing: Clearing) -> datetime:
    if day < SINGLE_CLEARING_SINCE:
        return moscow(day, time(13, 45) if clearing == "intraday" else time(18, 30))
    return moscow(day, time(14) if clearing == "intraday" else time(19))


def indicative_rate(facts: Facts, currency: str, day: date, clearing: Clearing) -> Observation | None:
    """The exchange's indicative rate for one clearing of one day: the one nearest to the clearing's own time."""
    first, last = (stamp(moscow(day, clock)) for clock in _CLEARING_HOURS[clearing])
    rates = facts.between(Kind.INDICATIVE_RATES.of(f"{currency}/RUB"), first, last)
    return min(rates, key=lambda rate: abs(rate.moment - _set_at(day, clearing)), default=None)


def _indicative(work: Working) -> Decimal | None:
    case, day = work.case, work.execution
    currency, clearing = case.terms.currency, case.terms.clearing
    series, due = Kind.INDICATIVE_RATES.of(f"{currency}/RUB"), _set_at(day, clearing)
    exact = indicative_rate(case.facts, currency, day, clearing)
    if exact and abs(exact.moment - due) >= timedelta(minutes=1):
        note = f"the indicative rate is that of {exact.moment:%H:%M}, not of {due:%H:%M}"
        work.mark(Status.PROVISIONAL, note)
    # A rate cannot be late before it is due, whatever cut-off an older timetable left in the catalogue.
    cutoff = max(case.rate_cutoff(day), due + timedelta(minutes=15))
    need = Need(f"{clearing} indicative {currency} rate", (series,), day, due, cutoff, FALLS_BACK)
    earlier = last_before(work, series, stamp(moscow(day, _CLEARING_HOURS[clearing][0])))
    age = case.calendar.age(earlier.day, day) if earlier else 0
    return take(work, need, exact, earlier, age, "")


def _fixing(work: Working) -> Decimal | None:
    """The fixing of the execution day itself."""
    case, day = work.case, work.execution
    name = f"{case.terms.currency}FIXME"
    series = Kind.FX_FIXINGS.of(name)
    cutoff = case.rate_cutoff(day)
    due = moscow(day, _FIXING_OUT if day < BANK_RATE_FIXING_SINCE else _BANK_RATE_OUT)
    need = Need(f"{name} fixing", (series,), day, min(due, cutoff), cutoff, FALLS_BACK)
    exact, earlier = on_day(work, series, day)
    age = case.calendar.age(earlier.day, day) if earlier else 0
    return take(work, need, exact, earlier, age, "", partial(_matching_rate, work))


def _bank(work: Working) -> Decimal | None:
    """The Bank of Russia's rate that is set on the last trading day, and so bears the next day's date."""
    case, day = work.case, work.last_trade
    currency = case.terms.currency
    series, cutoff = Kind.CBR_RATES.of(currency), case.rate_cutoff(day)
    label = f"Bank of Russia's {currency} rate"
    need = Need(label, (series,), day + DAY, min(moscow(day, _BANK_RATE_OUT), cutoff), cutoff, FALLS_BACK)
    exact, earlier = on_day(work, series, day + DAY)
    age = case.calendar.age(earlier.day - DAY, day) if earlier else 0
    return take(work, need, exact, earlier, age, "", partial(_matching_rate, work))


def _matching_rate(work: Working, rate: Observation) -> Observation | None:
    """The Bank's rate that a fixing repeats, or the fixing that repeats a Bank rate."""
    currency = work.case.terms.currency
    fixings, bank_rates = Kind.FX_FIXINGS.of(f"{currency}FIXME"), Kind.CBR_RATES.of(currency)
    series, day = (bank_rates, rate.day + DAY) if rate.series == fixings else (fixings, rate.day - DAY)
    if min(day, rate.day) < BANK_RATE_FIXING_SINCE:
        return None
    return next(iter(work.case.facts.between(series, day_stamp(day), day_end(day))), None)


def _previous_fixing(work: Working) -> Decimal | None:
    """The fixing that is public at 12:30: the previous day's, which is the Bank's rate in force."""
    case, day = work.case, work.execution
    currency, previous = case.terms.currency, case.calendar.previous(day)
    fixings, bank_rates = series = Kind.FX_FIXINGS.of(f"{currency}FIXME"), Kind.CBR_RATES.of(currency)
    due, cutoff = moscow(previous + DAY), case.rate_cutoff(day)
    need = Need(f"{currency}FIXME fixing", series, previous, due, cutoff, FALLS_BACK)
    last_fixing = last_before(work, fixings, day_stamp(day))
    _, earlier_fixing = on_day(work, fixings, previous)
    last_bank_rate = last_before(work, bank_rates, day_stamp(day + DAY))
    fixing = last_fixing if last_fixing and last_fixing.day >= previous else None
    bank = last_bank_rate if last_bank_rate and _in_force(work, last_bank_rate, previous) else None

    def matching_rate(used: Observation) -> Observation | None:
        """The rate in force should equal the fixing whatever its date."""
        other = bank if used is fixing else fixing if used is bank else None
        return other if other and day > BANK_RATE_FIXING_SINCE else _matching_rate(work, used)

    stand_ins = filter(None, (earlier_fixing, None if bank else last_bank_rate))
    stand_in = max(stand_ins, key=_set_on, default=None)
    age = case.calendar.age(_set_on(stand_in), previous) if stand_in else 0
    return take(work, need, _fixing_or_bank(work, need, fixing, bank), stand_in, age, "", matching_rate)


def _set_on(rate: Observation) -> date:
    """A Bank rate takes effect the day after it is set, and the day it is set is the fixing's date."""
    return rate.day - DAY if kind_of(rate.series) is Kind.CBR_RATES else rate.day


def _fixing_or_bank(
    work: Working, need: Need, fixing: Observation | None, bank: Observation | None
) -> Observation | None:
    if bank is None or (fixing and _keeps_the_fixing(work, need, fixing, bank)):
        return fixing
    in_force = f"The Bank of Russia's rate from {bank.day} is in force on {work.execution}"
    work.step("", f"{in_force}, and equals the fixing.")
    return bank


def _keeps_the_fixing(work: Working, need: Need, fixing: Observation, bank: Observation) -> bool:
    """The Bank's rate goes first only if it is a correction, or is the same figure and alone was in on time."""
    if bank.evidence.is_correction and not fixing.evidence.is_file:
        return False
    if not agree(fixing.value, bank.value):
        ours = f"{work.case.terms.currency}FIXME of {fixing.day} is {fixing.value}"
        theirs = f"the Bank of Russia's rate from {bank.day} is {bank.value}"
        work.flag("disagreement", f"{ours}, but {theirs}; the fixing is used")
        return True
    # A fixing that is disputed stays, or nothing would hold the price for it.
    return not came_late(work, need, fixing) or came_late(work, need, bank) or rival(fixing) is not None


def _in_force(work: Working, rate: Observation, previous: date) -> bool:
    """Whether the latest stored Bank rate is known to be the one in force on the execution day."""
    if rate.day > previous:
        return True
    coverage = Kind.CBR_COVERAGE.of(work.case.terms.currency)
    replies = work.case.facts.between(coverage, day_stamp(work.execution), END_OF_TIME)
    return any(date.fromisoformat(reply.key) <= rate.day for reply in replies)
