"""A clearing system's side of the feed: take each event once, in order, and carry on after a restart.

python consumer.py http://127.0.0.1:8080 cursor.txt [--once]

A token, if the daemon needs one, is read from FIXINGS_TOKEN. The cursor file holds the last event's `seq` and
its `chain`, by which the daemon can tell that its feed is no longer the one that we have followed.
"""

import json
import os
import sys
import time
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen


def handle(event: dict[str, Any]) -> None:
    """A crash before the cursor is saved repeats an event, so key what you book by contract and revision."""
    price = event["data"]
    if event["type"] in ("fixing.released", "fixing.restated"):
        print(
            f"settle {price['contract']} at {Decimal(price['price'])} (revision {price['revision']})",
            flush=True,
        )
    else:
        print(f"hold {price['contract']}: {price['status']}", flush=True)


def follow(url: str, cursor: Path, once: bool) -> None:
    seq, _, chain = (cursor.read_text().strip() if cursor.exists() else "0").partition(" ")
    after = int(seq)
    headers = {"Authorization": f"Bearer {os.environ.get('FIXINGS_TOKEN', '')}"}
    while True:
        query = f"after={after}&wait={0 if once else 30}" + (f"&chain={chain}" if chain else "")
        try:
            with urlopen(Request(f"{url}/v1/feed?{query}", headers=headers), timeout=45) as reply:
                feed = json.load(reply)
        except OSError as error:
            if isinstance(error, HTTPError) and error.code == 409:
                sys.exit(f"the feed has forked at or before event {after}: was its store restored?")
            if once or (isinstance(error, HTTPError) and error.code < 500):
                sys.exit(f"cannot read the feed: {error}")
            time.sleep(1)
            continue
        if feed["last_seq"] < after:
            sys.exit(
                f"the feed ends at {feed['last_seq']}, before our cursor {after}: was its store restored?"
            )
        for event in feed["events"]:
            handle(event)
            after, chain = event["seq"], event.get("chain", "")
            cursor.with_suffix(".new").write_text(f"{after} {chain}".strip())
            cursor.with_suffix(".new").replace(cursor)
        if once and not feed["events"]:
            return


if __name__ == "__main__":
    follow(sys.argv[1].rstrip("/"), Path(sys.argv[2]), once="--once" in sys.argv)
