"""The exchanges' own data, which is read in place and is not part of this repository."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("TEST_SHARED_DATA", ROOT.parent / "shared" / "data"))


def unavailable(reason):
    """Skip the test, or fail it where TEST_REQUIRE_ALL says that nothing may be skipped."""
    if os.environ.get("TEST_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def tool(name):
    """A script from the folder beside the data."""
    return shared(f"../tools/{name}").resolve()


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or unavailable(
        f"{name} is not installed"
    )


def shared(name):
    if not DATA.is_dir():
        unavailable("TEST_SHARED_DATA names no folder of the exchanges' data")
    if not (DATA / name).exists():
        unavailable(f"{DATA} lacks {name}")
    return DATA / name
