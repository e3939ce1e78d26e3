import pytest

from tests.ingest.audit.editing import SIGNED


@pytest.fixture
def rgbi(load, cli):
    """RGBI-12.24 is released at 9850 and then, on its close of 98.6, at 9860."""
    load("index-closes", "date,close\n2024-11-28,98.5\n2024-11-29,98.6\n", "--series", "RGBI")
    assert cli("override", "RGBI-12.24", "--price", "9850", *SIGNED).code == 0
    assert cli("restate", "RGBI-12.24", *SIGNED).code == 0
