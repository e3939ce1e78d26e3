"""The daemon's bookkeeping. Unlike evidence and prices, it is updated in place."""

import json
from typing import Any

from sqlalchemy import bindparam, insert, select, update

from store.database import Tx
from store.prepared import Prepared
from store.tables import state

FIRST_DAY = "first-day"  # the key of the day on which a daemon first led this store
FOLDERS = "folders"  # the key of the paths that `drop_dir` and `ice_dir` have had
_GET = Prepared(select(state.c.value).where(state.c.key == bindparam("name")))
_SET = update(state).where(state.c.key == bindparam("name"))


def get(tx: Tx, key: str, default: Any = None) -> Any:
    value = _GET.value(tx, name=key)
    return default if value is None else json.loads(value)


def put(tx: Tx, key: str, value: Any) -> None:
    text = json.dumps(value)
    if not tx.execute(_SET, {"name": key, "value": text}).rowcount:
        tx.execute(insert(state), {"key": key, "value": text})
