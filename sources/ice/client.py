"""Fetching from ICE's public site."""

from collections.abc import Iterator, Mapping
from datetime import date

from fixings.observations import Kind
from fixings.terms import IceProduct
from fixings.times import moscow_date
from sources.errors import SourceError
from sources.http import HttpClient, TimeSource
from sources.ice.parse import PARSERS
from sources.replies import Context, Reading, blaming, reading

_CHARTS = "/marketdata/api/productguide/charting"
# The site is behind a cache, whose time we cannot tell from ICE's own.
_TIME = TimeSource("ice", may_correct=False)


class Ice:
    def __init__(self, http: HttpClient, base_url: str) -> None:
        self._http = http
        self._base_url = base_url

    def markets(self, code: str, product: IceProduct) -> Iterator[Reading]:
        """The ids of the live contracts. An expired one leaves this list, but its id still answers."""
        params = {"productId": product.product_id, "hubId": product.hub_id}
        context = {"series": Kind.ICE_MARKETS.of(code)}
        yield self._read("ice.markets", context, f"{_CHARTS}/contract-data", params)

    def settlements(self, symbol: str, market_id: str, first: date) -> Iterator[Reading]:
        """Daily settlements from `first`, or for two years back if that is less."""
        days = (moscow_date(self._http.clock.now()) - first).days
        params = {"marketId": market_id, "historicalSpan": 1 if days < 85 else 2 if days < 360 else 3}
        context = {"series": Kind.ICE_SETTLEMENTS.of(symbol), "market": market_id}
        yield self._read("ice.settlements", context, f"{_CHARTS}/data/historical", params)

    def expiries(self, code: str, product: IceProduct) -> Iterator[Reading]:
        """Expiry dates from the CSV, else from the page that shows the same table."""
        try:
            yield from self.expiry_csv(code, product)
        except SourceError:
            yield from self.expiry_page(code, product)

    def expiry_csv(self, code: str, product: IceProduct) -> Iterator[Reading]:
        path = f"/api/productguide/spec/{product.spec_id}/expiry/csv"
        yield self._read("ice.expiry-csv", {"series": Kind.ICE_EXPIRIES.of(code)}, path, {})

    def expiry_page(self, code: str, product: IceProduct) -> Iterator[Reading]:
        path = f"/products/{product.spec_id}/{product.page}/expiry"
        yield self._read("ice.expiry-page", {"series": Kind.ICE_EXPIRIES.of(code)}, path, {})

    def _read(self, parser: str, context: Context, path: str, params: Mapping[str, object]) -> Reading:
        is_page = parser == "ice.expiry-page"
        reply = self._http.get(self._base_url + path, params, web_page=is_page, time_source=_TIME)
        with blaming(reply):
            batches = PARSERS[parser](reply.body, context, reply.made_at)
        return reading(context["series"], parser, context, reply, batches)
