"""The Bank of Russia's official rates. A rate is dated the day that it takes effect.

<ValCurs ID="R01235"><Record Date="03.03.2026"><Nominal>1</Nominal><Value>77,1734</Value></Record></ValCurs>
"""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from fixings.errors import quoted
from fixings.exact import exactly, plain
from fixings.observations import Batch, Kind, split_series
from fixings.times import day_stamp, moscow_date
from sources.errors import Malformed
from sources.http import HttpClient, TimeSource
from sources.replies import Context, Parser, Reading, batch, blaming, date_cell, price_cell, reading

CURRENCY_IDS = {"USD": "R01235", "EUR": "R01239", "CNY": "R01375", "JPY": "R01820"}
MAX_TAGS = 200_000
_TIME = TimeSource("cbr", may_correct=False)


def rates(body: bytes, context: Context, received: datetime) -> list[Batch]:
    """The rates, and the fact that the reply lists every rate in the range that was asked for."""
    if body.count(b"<") > MAX_TAGS:
        raise Malformed(f"the reply has over {MAX_TAGS:,} tags")
    try:
        root = fromstring(body, forbid_dtd=True)
    except (ParseError, ValueError, LookupError) as error:
        raise Malformed(f"the reply is not XML: {quoted(error)}") from None
    currency = split_series(context["series"])[1]
    if root.tag != "ValCurs" or (root.text or "").strip():
        raise Malformed(f"the Bank answered {quoted((root.text or '').strip() or root.tag)}")
    if root.get("ID", CURRENCY_IDS[currency]).strip() != CURRENCY_IDS[currency]:
        raise Malformed(f"the reply is for the currency {quoted(root.get('ID'))}, not {currency}")
    if any(child.tag != "Record" for child in root):
        raise Malformed("the reply holds something other than a list of Record elements")
    listed = batch(context["series"], map(_rate, root))
    if not listed.rows or len(listed.rows) < len(root):
        return [listed]
    # A reply can vouch only for days that have begun.
    until = min(date.fromisoformat(context["last"]), moscow_date(received))
    return [listed, Batch(Kind.CBR_COVERAGE.of(currency), [(day_stamp(until), context["first"], "listed")])]


def _rate(record: Element) -> tuple[int, str, str | None]:
    day = date_cell(record.get("Date"), r"(?P<d>\d\d)\.(?P<m>\d\d)\.(?P<y>\d{4})")
    value, nominal = (record.findtext(name) for name in ("Value", "Nominal"))
    if value is None or nominal is None or nominal.strip().rstrip("0") != "1" or len(nominal) > 12:
        raise Malformed(f"the record of {day} lacks a Value, or a Nominal that is a power of ten")
    rate = price_cell(value.strip().replace(",", "."))
    with exactly():
        return day_stamp(day), "", rate and plain(Decimal(rate) / int(nominal))


PARSERS: dict[str, Parser] = {"cbr.rates": rates}


class Cbr:
    def __init__(self, http: HttpClient, base_url: str) -> None:
        self._http = http
        self._base_url = base_url

    def rates(self, currency: str, first: date, last: date) -> Iterator[Reading]:
        params = {
            "date_req1": f"{first:%d/%m/%Y}",
            "date_req2": f"{last:%d/%m/%Y}",
            "VAL_NM_RQ": CURRENCY_IDS[currency],
        }
        reply = self._http.get(f"{self._base_url}/scripts/XML_dynamic.asp", params, time_source=_TIME)
        context = {"series": Kind.CBR_RATES.of(currency), "first": str(first), "last": str(last)}
        with blaming(reply):
            batches = rates(reply.body, context, reply.made_at)
        yield reading(context["series"], "cbr.rates", context, reply, batches)
