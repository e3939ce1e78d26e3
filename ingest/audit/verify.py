"""Checking a store in one walk along its chain: each link, and then whatever its row claims."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from ingest.audit.findings import Findings
from ingest.audit.readings import Readings
from ingest.audit.records import Records
from ingest.audit.trust import Trust, require_a_chain
from ingest.audit.witnesses import Witness
from store import chain, tables
from store.database import Database, Tx


def verify(
    db: Database,
    track: Callable[[Sequence[int]], Iterable[int]] = iter,
    against: Sequence[Witness] = (),
    since: Sequence[Witness] = (),
    keys: Collection[str] = (),
) -> Findings:
    """With `since`, what those witnesses vouch for is taken on trust. `keys` are the public keys to trust."""
    require_a_chain(since)
    findings = Findings()
    with db.snapshot() as tx:
        trust = Trust(tx, findings, keys)
        start = trust.hear(since)
        if since and findings.problems:
            return findings
        trust.hear(against)
        links, readings, records = _Links(tx, findings, start), Readings(tx, findings), Records(tx, findings)
        steps = track(range(chain.count_after(tx, start.n)))
        for _, (link, row) in zip(steps, chain.walk(tx, start.n), strict=False):
            place = _place(link, row)
            findings.check(place, links.problems(link, row))
            if row is None:
                continue
            table = chain.TABLES[link.kind]
            if table is tables.evidence:
                findings.check(place, readings.problems(row))
                if row["parser"] == "operator":
                    with findings.reading(place):
                        records.note_action(row)
            elif table is tables.price:
                findings.check(place, records.price_problems(link, row))
            elif table is tables.event:
                findings.check(place, records.event_problems(link, row))
                findings.check(place, trust.signature_problems(link, row))
            elif table is tables.memo:
                with findings.reading(place):
                    records.note_memo(row)
        links.conclude()
        records.conclude()
        if start.n:
            findings.notes.append(f"Only what came after link {start.n} is checked.")
        else:
            readings.check_for_strays()
        trust.conclude(was_asked=bool(against or since))
    return findings


def _place(link: chain.Link, row: chain.Row | None) -> str:
    if (table := chain.TABLES.get(link.kind)) is None:
        return f"link {link.n}"
    whose = f" ({row['contract']} revision {row['revision']})" if row and table is tables.price else ""
    return f"{table.name} {link.ref}{whose}"


class _Links:
    """Each link is held against the stored hash before it, so a damaged row does not hide the next."""

    def __init__(self, tx: Tx, findings: Findings, start: chain.Link) -> None:
        self._tx, self._findings, self._before = tx, findings, start
        self._last = {table: chain.linked_by(tx, table, start.n) for table in chain.LINKED}

    def problems(self, link: chain.Link, row: chain.Row | None) -> Iterator[str]:
        before, self._before = self._before, link
        if link.n != before.n + 1:
            yield f"link {before.n + 1}, which came before it, is gone"
        if (table := chain.TABLES.get(link.kind)) is None:
            yield "it is of no known kind"
            return
        due, self._last[table] = self._last[table] + 1, link.ref
        if link.ref != due:
            yield f"it has link {link.n}, where {table.name} {due} was due"
        if row is None:
            yield "it is gone"
        elif link.n == before.n + 1 and chain.hash_after(before.hash, link.kind, row) != link.hash:
            yield f"it is not what link {link.n} of the chain recorded"

    def conclude(self) -> None:
        for table, last in self._last.items():
            for number in chain.outside(self._tx, table, last):
                self._findings.fault(f"{table.name} {number}", "it is not in the chain")
