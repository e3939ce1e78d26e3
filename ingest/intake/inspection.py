"""Looking at a file's rows on their way to the store: counting them, refusing the file, and warning of it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from operator import itemgetter

from fixings.errors import InputError
from fixings.exact import exactly, round_to, trimmed
from fixings.gate.checks import latest_stamp, plausible_range
from fixings.inputs.sets import COMPLETE_WEIGHTS
from fixings.observations import Batch, Evidence, Kind, kind_of, split_series
from fixings.times import day_or_time, moment_of
from ingest.app import App
from ingest.intake import file_checks
from ingest.intake.comparing import Comparer
from ingest.intake.contract_lifetime import outside_life
from ingest.intake.usage import unread
from sources.files.appearance import Appearance

Spans = Mapping[str, tuple[int, int]]
"""The first and last stamp, by series."""


class Inspection:
    """It is made before the file is read, so that a doubt comes before any fault that it would explain."""

    def __init__(self, app: App, appearance: Appearance) -> None:
        self._app, self._appearance = app, appearance
        self.rows: dict[str, int] = {}  # by series
        # Candles' ranges are stored too, but are not the file's rows.
        self.ranges_added = self.ranges_revised = 0
        self.warnings: list[str] = []
        self._out_of_range: set[str] = set()
        self._weights: dict[tuple[str, int], Decimal] = defaultdict(Decimal)
        self._doubt(file_checks.of_header(appearance))

    def check_series(self, spans: Spans, evidence: Evidence) -> None:
        subjects = [split_series(series)[1] for series in sorted(spans)]
        self._doubt(file_checks.of_names(self._appearance, subjects))
        self._check_lifetimes(spans)
        self._doubt(_in_future(spans, evidence))
        self.warnings += unread(self._app, spans)

    def passing(self, batches: Iterable[Batch], comparer: Comparer) -> Iterator[Batch]:
        """The same batches, each looked at before it goes on."""
        for batch in batches:
            if kind_of(batch.series) is Kind.CANDLE_RANGES:
                added, revised = comparer.count_news(batch)
                self.ranges_added += added
                self.ranges_revised += revised
            else:
                self._look_at(batch)
                comparer.compare(batch)
            yield batch
        self.warnings += self._odd_sums()

    def _doubt(self, doubts: Iterable[str]) -> None:
        table = self._appearance.table
        for doubt in doubts:
            if not table.options.as_is:
                raise InputError(f"{table.name}: {doubt}, or take it all the same with --as-is")
            if (warning := f"{doubt.rpartition('; ')[0]}; it is taken as it is") not in self.warnings:
                self.warnings.append(warning)

    def _look_at(self, batch: Batch) -> None:
        series, rows = batch
        if series not in self.rows:
            self._doubt(file_checks.of_spacing(self._appearance, rows))
        self.rows[series] = self.rows.get(series, 0) + len(rows)
        if series not in self._out_of_range:
            self._check_range(batch)
        if self._appearance.kind is Kind.INDEX_WEIGHTS:
            with exactly():
                for at, _, value in rows:
                    self._weights[series, at] += Decimal(value)

    def _check_range(self, batch: Batch) -> None:
        series, rows = batch
        if limits := plausible_range(self._app.catalogue.ranges, series):
            low, high = limits
            if odd := {value for value in set(map(itemgetter(2), rows)) if not low <= Decimal(value) <= high}:
                at, _, value = next(row for row in rows if row[2] in odd)
                self._out_of_range.add(series)
                self.warnings.append(
                    f"{series} is {value} on {day_or_time(moment_of(at))}, outside its plausible range of {low} "
                    f"to {high}; it is kept, and holds any price that uses it"
                )

    def _check_lifetimes(self, spans: Spans) -> None:
        catalogue, table = self._app.catalogue, self._appearance.table
        causes = [cause for series, span in spans.items() if (cause := outside_life(catalogue, series, span))]
        if causes and table.names_series and not table.options.store_as:
            more = f"; so too for {len(causes) - 1} more" if len(causes) > 1 else ""
            self.warnings.append(causes[0] + more)
        elif causes:
            seems = "the file seems to be a continuous front-month series, or another contract's"
            self._doubt([f"{seems}: {causes[0]}; download the contract's own prices"])

    def _odd_sums(self) -> Iterator[str]:
        low, high = COMPLETE_WEIGHTS
        odd = [(*day, total) for day, total in self._weights.items() if not low <= total <= high]
        for series, at, total in odd[:1]:
            more = f", nor do those of {len(odd) - 1} more day(s)" if len(odd) > 1 else ""
            if low <= total * 100 <= high:
                hint = "they may be fractions, and must be percentages"
            else:
                hint = "if this is one page, import a file that has them all" if total < low else "check them"
            yield (
                f"the weights of {split_series(series)[1]} on {moment_of(at).date()} sum to "
                f"{trimmed(round_to(total, Decimal('0.01')))} and not to 100{more}; {hint}"
            )


def _in_future(spans: Spans, evidence: Evidence) -> Iterator[str]:
    advice = "check its date, its time zone and --date-order"
    for series, (_, last) in spans.items():
        if last > (latest_stamp(series, evidence) or last):
            yield f"{series} has a value of {day_or_time(moment_of(last))}, which is in the future; {advice}"
            return
