import pytest

from fixings.observations import Kind, Observation
from sources.files import IMPORT_KINDS, safe_cell, write_observations
from tests.sources.files.reading import read
from tests.sources.files.samples import CANONICAL

SHARED_SECOND = "time,value,tradeno\n2024-03-21T15:00:01+03:00,5,1\n2024-03-21T15:00:01+03:00,5,2\n"


@pytest.mark.parametrize(
    ("kind", "text"), [*((kind, CANONICAL[kind]) for kind in IMPORT_KINDS), (Kind.INDEX_TICKS, SHARED_SECOND)]
)
def test_a_canonical_file_is_written_back_as_it_was(kind, text):
    observations = (Observation(kind.of(subject), *row, 1, None) for subject, *row in read(kind, text))
    assert "".join(",".join(row) + "\n" for row in write_observations(kind, observations)) == text


def test_nothing_is_written_as_a_header():
    assert list(write_observations(Kind.INDEX_TICKS, [])) == [["time", "value"]]


def test_a_ticker_from_a_source_cannot_become_a_formula():
    weight = Observation("index-weights:IMOEX", 0, "=1+1", "0.5", 1, None)
    assert list(write_observations(Kind.INDEX_WEIGHTS, [weight]))[1] == ["1970-01-01", "'=1+1", "0.5"]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "@SUM(A1)", "\t=1", "\r1", "  =1", "-"])
def test_formulas_are_made_text(text):
    assert safe_cell(text) == "'" + text


@pytest.mark.parametrize("text", ["", "-1.50", "+3", "SBER", "RGBI-12.24", "2024-03-01"])
def test_other_cells_stay(text):
    assert safe_cell(text) == text
