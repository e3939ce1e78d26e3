"""The real daemon takes each kind of contract from the stand-in to a webhook, through one trouble at a time."""

import subprocess
from datetime import timedelta

import pytest

from tests.ingest.daemon.test_daemon_days import ICE_DAY, SBH25, SIGNED
from tests.ingest.daemon.test_steered import DAY, RATE, mix_day, stage  # noqa: F401
from tests.receivers import FIXINGS, SECRET, environment
from tests.support import eventually
from tests.world import mix_price, rgbi_price, sugar_price


@pytest.fixture
def webhook(receiver):
    return {"webhook_url": receiver.url, "webhook_secret": SECRET}


def delivered(receiver, count=1):
    eventually(lambda: len(receiver.requests) >= count, 120)
    return {
        body["data"]["contract"]: (body["data"]["status"], body["data"]["price"]) for body in receiver.bodies
    }


def sugar_from_a_folder(make_stage, folder, moment, cents, webhook):
    made = make_stage(moment)
    made.market.daily[SBH25][ICE_DAY] = cents  # for the expected price; the site is not asked
    made.start("SUGR", ice_site=False, ice_dir=folder, **webhook)
    made.clock.change(rate=RATE)
    return made, {"SUGR-3.25": ("final", sugar_price(made.market, "SBH25", ICE_DAY, ICE_DAY))}


def test_a_copy_that_stalls_within_a_number(stage, tmp_path, receiver, webhook):  # noqa: F811
    made, right = sugar_from_a_folder(stage, tmp_path / "ice", "2025-03-03 09:00", "15.87", webhook)
    with (tmp_path / "ice/sugar.csv").open("w", buffering=1) as file:
        file.write("contract,date,settle\n")
        print("SBH25,2025-02-28,15", end="", file=file, flush=True)
        made.at(f"{made.clock.now() + timedelta(seconds=45):%Y-%m-%d %H:%M:%S}")
        file.write(".87\n")
    assert (delivered(receiver), len(receiver.requests)) == (right, 1)


def test_a_file_that_goes_back_to_its_first_value(stage, tmp_path, receiver, webhook):  # noqa: F811
    made, right = sugar_from_a_folder(stage, tmp_path / "ice", "2025-03-02 23:00", "19.52", webhook)
    for number, cents in enumerate(("19.52", "19.25", "19.52"), 1):
        (tmp_path / "ice/sugar.csv").write_text(f"contract,date,settle\nSBH25,2025-02-28,{cents}\n")
        eventually(lambda number=number: made.daemon.log.read_text().count('"imported"') == number)
    made.daemon.kill()
    made.clock.change(step=3600)
    made.start("SUGR", ice_site=False, ice_dir=tmp_path / "ice", **webhook)
    assert delivered(receiver) == right


def test_a_contract_whose_decisions_clash(stage, tmp_path, receiver, webhook):  # noqa: F811
    made = stage("2025-03-03 09:00")
    decide = (*FIXINGS, "decide", "MIX-3.25", "--last-trade-date", "2025-03-21", *SIGNED)
    subprocess.run(decide, env=environment(db=f"sqlite:///{tmp_path}/store.db"), check=True)
    (tmp_path / "clash.toml").write_text('[assets.MIX.decisions]\n"3.25" = { execution_date = 2025-03-20 }\n')
    (tmp_path / "ice").mkdir()
    cents = made.market.daily[SBH25][ICE_DAY]
    (tmp_path / "ice/sugar.csv").write_text(f"contract,date,settle\nSBH25,2025-02-28,{cents}\n")
    made.start("MIX,RGBI,SUGR", catalogue=tmp_path / "clash.toml", ice_dir=tmp_path / "ice", **webhook)
    assert delivered(receiver, 2) == {
        "RGBI-3.25": ("final", rgbi_price(made.market, ICE_DAY)),
        "SUGR-3.25": ("final", sugar_price(made.market, "SBH25", ICE_DAY, ICE_DAY)),
    }
    assert eventually(lambda: made.alerts().get("contract-fault"))["contract"] == "MIX-3.25"
    assert [made.daemon.get(path).status_code for path in ("/", "/healthz", "/v1/contracts")] == [200] * 3


def test_five_minutes_down_and_candles_that_come_late(stage, receiver, webhook):  # noqa: F811
    made = mix_day(stage, ())
    made.market.candle_lag = timedelta(seconds=5)
    made.start("MIX", iss_delay_seconds=60, **webhook)
    made.clock.change(rate=RATE)
    made.at(f"{DAY} 15:01:30")
    made.daemon.kill()
    made.clock.change(rate=1, step=300)
    made.start("MIX", iss_delay_seconds=60, **webhook)
    made.clock.change(rate=RATE)
    assert delivered(receiver) == {"MIX-3.25": ("final", mix_price(made.market, DAY, [("15:00", "15:06")]))}
    assert len(receiver.requests) == 1
