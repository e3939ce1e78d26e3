"""Files that the service's user may not read."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.receivers import FIXINGS, environment
from tests.shared import ROOT, program
from tests.test_manual import page


def as_a_user(*arguments, **settings):
    """Runs a command that the modes of files bind. Root gives up its right to pass over them."""
    drop = [program("setpriv"), "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    command = [*drop, *FIXINGS, *arguments]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True)


@pytest.mark.parametrize("setting", ["extra_ca", "ca_bundle", "catalogue", "signing_key", "config"])
@pytest.mark.parametrize("closed", ["etc/file", "etc"])
def test_a_file_that_may_not_be_read_is_blamed_on_its_permission(setting, closed):
    Path("etc").mkdir()
    Path("etc/file").touch()
    Path(closed).chmod(0)
    ran = as_a_user("doctor", **{setting: "etc/file"})
    Path(closed).chmod(0o700)
    assert ran.returncode == 2
    (line,) = ran.stderr.splitlines()
    assert f"cannot read etc/file: Permission denied to user {os.geteuid()}" in line
    assert f"{closed} has owner {os.geteuid()}, group {os.getegid()} and mode 0000" in line
    assert setting == "config" or f"FIXINGS_{setting.upper()}" in line


def test_the_page_makes_a_private_copy_of_the_ca_readable_in_the_container():
    Path("saved.pem").touch(0o600)
    containers = page("deployment.md").partition("## Containers")[2]
    copy = re.search(r"^.*/path/to/russian-root\.pem.*", containers, re.MULTILINE)[0]
    subprocess.run(copy.replace("/path/to/russian-root", "saved"), shell=True, check=True, umask=0o077)
    mounted = re.search(r"^ +file: (.*)", (ROOT / "deploy/compose.yaml").read_text(), re.MULTILINE)[1]
    assert Path(mounted).stat().st_mode & 0o777 == 0o644


def test_an_ice_folder_that_can_be_listed_but_not_entered_is_not_taken_as_empty():
    Path("ice").mkdir()
    Path("ice/sugar.csv").write_text("contract,date,settle\nSBH25,2025-02-28,15.87\n")
    Path("ice").chmod(0o600)
    settings = {"ice_dir": "ice", "request_deadline_seconds": 0.01, "requests_per_second": 1000}
    ran = as_a_user("backfill", "--from", "2025-03-03", "--to", "2025-03-03", "--asset", "SUGR", **settings)
    Path("ice").chmod(0o700)
    assert "Permission denied" in ran.stderr
