"""Retention and backups."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy import Connection

from broker.base.errors import InputError
from broker.store import audit
from broker.store.outbox import ROWS_AT_ONCE
from broker.store.tables import alerts, bulletins, deliveries, early_receipts, last_restore

# A warning must not wait behind their removal.
_FAMILIES_AT_ONCE = 20
_EARLY_RECEIPT_LIFE = timedelta(hours=1)


def old_families(connection: Connection, before: datetime) -> list[list[str]]:
    """In batches, the families whose every alert came and expired before that time."""
    ended = (sa.func.max(alerts.c.expires) < before) & (sa.func.max(alerts.c.received_at) < before)
    names = list(connection.scalars(sa.select(alerts.c.family).group_by(alerts.c.family).having(ended)))
    return [names[start : start + _FAMILIES_AT_ONCE] for start in range(0, len(names), _FAMILIES_AT_ONCE)]


def remove_some_deliveries(connection: Connection, before: datetime, families: list[str]) -> bool:
    """Call it ahead of `remove_families` until it finds no more, since a family may have millions."""
    theirs = deliveries.c.alert_id.in_(sa.select(alerts.c.id).where(*_are_old(before, families)))
    some = sa.select(deliveries.c.id).where(theirs).limit(ROWS_AT_ONCE).correlate(None)
    return connection.execute(deliveries.delete().where(deliveries.c.id.in_(some))).rowcount == ROWS_AT_ONCE


def _are_old(before: datetime, families: list[str]) -> tuple[sa.ColumnElement[bool], ...]:
    return alerts.c.family.in_(families), alerts.c.received_at < before


def remove_families(connection: Connection, now: datetime, before: datetime, families: list[str]) -> None:
    """Their documents and deliveries go with them. The audit trail stays."""
    count = connection.execute(alerts.delete().where(*_are_old(before, families))).rowcount
    audit.record(connection, now, audit.BROKER, "purged", detail=f"{count} alerts from before {before:%F}")


def remove_bulletins(connection: Connection, before: datetime) -> None:
    connection.execute(bulletins.delete().where(bulletins.c.received_at < before))


def remove_early_receipts(connection: Connection, now: datetime) -> None:
    connection.execute(early_receipts.delete().where(early_receipts.c.at < now - _EARLY_RECEIPT_LIFE))


def back_up(url: sa.URL, target: Path) -> None:
    """Write a consistent copy to a new file. The daemon may be running."""
    if target.exists():
        raise InputError(f"{target} exists already", "Give a new file name.")
    partial = target.with_name(f".{target.name}.part")
    partial.unlink(missing_ok=True)
    try:
        partial.touch(mode=0o600)
        if url.drivername == "sqlite":
            _copy_sqlite(Path(url.database or ""), partial)
        else:
            _dump_postgres(url, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_sqlite(file: Path, target: Path) -> None:
    if not file.is_file():
        raise InputError(f"there is no database at {file}", "Give the daemon's configuration with --config.")
    try:
        with closing(sqlite3.connect(file)) as live, closing(sqlite3.connect(target)) as copy:
            live.backup(copy)
            # A store that an earlier release wrote lacks the table.
            if copy.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [last_restore.name]).fetchall():
                copy.execute(str(last_restore.delete()))
                copy.commit()
            # Without the running daemon's stamp, so that it notices if this is written over its file.
            copy.execute("PRAGMA user_version = 0")
            verdict = copy.execute("PRAGMA quick_check").fetchone()[0]
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise InputError(f"cannot copy {file}: {verdict}", "Check the free space and the database.")


def _dump_postgres(url: sa.URL, target: Path) -> None:
    if not (program := shutil.which("pg_dump")):
        raise InputError("pg_dump is not on the PATH", "Install PostgreSQL's client tools.")
    # In the environment, because any user can read a command line.
    secret = {"PGPASSWORD": url.password} if url.password else {}
    address = url._replace(drivername="postgresql", password=None).render_as_string()
    command = [program, "--format=custom", "--no-password", f"--file={target}", f"--dbname={address}"]
    command.append(f"--exclude-table-data={last_restore.name}")
    done = subprocess.run(command, env=os.environ | secret, capture_output=True, text=True, check=False)
    if done.returncode:
        raise InputError(f"pg_dump failed: {done.stderr.strip()}", "Check the store's url and the server.")
