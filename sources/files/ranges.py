"""The low and the high of each minute's candle, which the index's ticks are checked against."""

from decimal import Decimal

from sources.files.grids import Chunk
from sources.files.numbers import Numbers, is_blank
from sources.files.table import Table


class Ranges:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._numbers = {edge: Numbers(table, edge) for edge in ("low", "high")}

    def of(self, chunk: Chunk) -> list[str]:
        """Each row's "LOW HIGH", or nothing where either is blank or zero."""
        edges = self._edges(chunk, "low"), self._edges(chunk, "high")
        return list(map(self._range, *edges, chunk.cells["value"], chunk.lines))

    def _edges(self, chunk: Chunk, edge: str) -> list[str]:
        cells = ["0" if is_blank(cell) else cell for cell in chunk.cells[edge]]
        return self._numbers[edge].parse_all(cells, chunk.lines)

    def _range(self, low: str, high: str, close: str, line: int) -> str:
        if not Decimal(low) or not Decimal(high):
            return ""
        if not 0 < Decimal(low) <= Decimal(close) <= Decimal(high):
            raise self._table.refusal(line, f"the close {close} is not from the low {low} to the high {high}")
        return f"{low} {high}"
