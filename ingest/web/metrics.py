"""Prometheus metrics. They are read from the store at each scrape, so a restart resets none of them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from fixings.times import moscow
from ingest.app import App
from ingest.watch.overview import Overview, overview
from ingest.web.vitals import Vitals
from store.database import StoreError

CONTENT_TYPE = CONTENT_TYPE_LATEST


def _gauge(name: str, text: str, label: str, samples: Iterable[tuple[str, float]]) -> Metric:
    gauge = GaugeMetricFamily(f"fixings_{name}", text, labels=[label])
    for key, value in samples:
        gauge.add_metric([key], value)
    return gauge


def _of_the_store(service: Overview) -> Iterator[Metric]:
    severities = Counter({"warning": 0, "critical": 0})
    severities.update(alert.severity for alert in service.alerts)
    yield GaugeMetricFamily("fixings_feed_last_seq", "The newest event's sequence number.", service.last_seq)
    unsent = service.unsent_notices
    yield GaugeMetricFamily("fixings_alert_notices_unsent", "Notices that wait for a channel.", unsent)
    yield _gauge("alerts_open", "Open alerts.", "severity", severities.items())
    released = ((expiry.contract, expiry.released) for expiry in service.expiries)
    text = "1 once a watched contract has a price that clearing may use."
    yield _gauge("price_released", text, "contract", released)
    cutoffs = ((expiry.contract, expiry.last_cutoff.timestamp()) for expiry in service.expiries)
    yield _gauge("cutoff_timestamp_seconds", "A watched contract's last cut-off.", "contract", cutoffs)
    well = ((source.series, source.ok) for source in service.sources)
    yield _gauge("source_ok", "0 while a series fails or is stale.", "series", well)
    asked = ((source.series, source.asked_at.timestamp()) for source in service.sources if source.asked_at)
    yield _gauge("source_asked_timestamp_seconds", "When a series was last asked for.", "series", asked)
    waiting = ((target.name, target.waiting) for target in service.deliveries)
    yield _gauge("delivery_waiting_events", "Events that have not arrived yet.", "way", waiting)
    clean = ((row.asset, row.clean_days) for row in service.rehearsals if row.last_day)
    text = "The latest rehearsals in a row, up to 20, that were final."
    yield _gauge("rehearsal_clean_days", text, "asset", clean)
    days = ((row.asset, moscow(row.last_day).timestamp()) for row in service.rehearsals if row.last_day)
    yield _gauge("rehearsal_timestamp_seconds", "The start of the day last rehearsed.", "asset", days)


@dataclass
class _Metrics:
    app: App
    vitals: Vitals

    def collect(self) -> Iterator[Metric]:
        leading, well, failures = self.vitals
        yield GaugeMetricFamily("fixings_leader", "1 if this daemon leads.", leading)
        yield GaugeMetricFamily("fixings_well", "1 while this daemon's own work is getting done.", well)
        counter = CounterMetricFamily("fixings_job_failures", "Runs of a job that failed.", labels=["task"])
        for job, count in failures.items():
            counter.add_metric([job], count)
        yield counter
        try:
            service = overview(self.app)
        except StoreError:
            service = None
        yield GaugeMetricFamily("fixings_store_up", "1 if the store answers.", bool(service))
        yield from _of_the_store(service) if service else ()


def render(app: App, vitals: Vitals) -> bytes:
    return generate_latest(_Metrics(app, vitals))
