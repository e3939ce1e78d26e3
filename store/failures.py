"""What a failure of the database raises: the drivers' errors inside a transaction, and StoreError outside it."""

import sqlite3

from sqlalchemy.exc import SQLAlchemyError

from store.database import StoreError

STORE_FAILURES = (StoreError, SQLAlchemyError, sqlite3.Error)
