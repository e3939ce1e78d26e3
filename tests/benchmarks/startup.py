"""`fixings --help` against importing SQLModel."""

from tests.benchmarks.timing import FIXINGS, against, in_turns, script, typical


def run():
    ours, peer = in_turns([[FIXINGS, "--help"], script("import sqlmodel")], rounds=15)
    yield against(
        "fixings --help, against importing sqlmodel", typical(ours), typical(peer), "under 0.5", 0.5
    )
