"""Every test here runs on SQLite and on PostgreSQL."""

import importlib
import os
import pkgutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import broker.store
from broker.base.errors import InputError
from broker.cap.reader import read_document
from broker.store import alerts, audit, bulletins, dispatches, nodes, outbox, receipts, tables, upkeep
from broker.store.database import Database, change_count, database_url
from tests.servers.postgres import PROGRAMS
from tests.service.support import cancel_of, following
from tests.support import SENT, cap_xml

LATER = SENT + timedelta(hours=3)


def add(database, key="a", cap=None, **columns):
    [alert] = read_document(cap or cap_xml(key)).alerts
    usual = {
        "source": "met",
        "profile": "lk",
        "headline": "",
        "rank": 0,
        "state": "released",
        "expires": LATER,
    }
    usual |= {"received_at": SENT, "needs_person": False, "trusted": True, "in_effect": False}
    return database.write_now(alerts.add, key, alert, **usual | columns)


def queue(database, alert, *recipients, **columns):
    usual = {"alert_id": alert.id, "output": "sms", "part": "", "terminal": "", "label": "", "payload": {}}
    usual |= {"rank": 0, "state": "waiting", "attempts": 0, "created_at": SENT, "expires": LATER} | columns
    prefix = alert.key + columns.get("output", "")
    rows = [usual | dict.fromkeys(("key", "token"), f"{prefix}-{r}") | {"recipient": r} for r in recipients]
    return database.write_now(dispatches.add_deliveries, alert.id, rows)


def claim(database, node="one", most=100, now=SENT):
    return database.write_now(outbox.claim, now, "sms", node, most)


def finish(database, row, state="sent", node="one", at=SENT, **facts):
    attempt = outbox.Attempt(delivery_id=row.id, state=state, at=at, **facts)
    database.write_now(outbox.record, "sms", node, [attempt])


def keys(rows):
    return [row.key for row in rows]


def states(database, alert):
    return [each.state for each in database.read_now(receipts.of_alert, alert.id)]


def test_the_migrations_make_the_tables_that_the_code_declares(database):
    for module in pkgutil.iter_modules(broker.store.__path__, "broker.store."):
        importlib.import_module(module.name)

    def differences(connection):
        return compare_metadata(MigrationContext.configure(connection), tables.metadata)

    assert database.read_now(differences) == []


def test_a_database_of_a_later_release_is_refused(database, connect):
    database.write_now(lambda c: c.execute(sa.text("UPDATE alembic_version SET version_num = '9999'")))
    with pytest.raises(InputError, match="later release"):
        connect()


def test_a_commit_is_synchronous(database):
    setting, wanted = ("PRAGMA synchronous", 2) if database.file else ("SHOW synchronous_commit", "on")
    assert database.read_now(lambda connection: connection.exec_driver_sql(setting).scalar()) == wanted


def test_a_write_that_raises_is_undone_whole(database):
    def half(connection):
        audit.record(connection, SENT, "someone", "began")
        raise KeyError

    with pytest.raises(KeyError):
        database.write_now(half)
    assert (database.read_now(audit.entries), database.read_now(change_count)) == ([], 0)


@pytest.mark.parametrize("statement", ["UPDATE audit SET actor = 'nobody'", "DELETE FROM audit"])
def test_the_audit_trail_is_append_only(database, statement):
    database.write_now(audit.record, SENT, "someone", "released")
    with pytest.raises(sa.exc.IntegrityError, match="append-only"):
        database.write_now(lambda connection: connection.exec_driver_sql(statement))
    assert [each.actor for each in database.read_now(audit.entries)] == ["someone"]


def test_bytes_text_and_times_come_back_as_they_went_in(database, connect):
    cap = cap_xml(headline="සුනාමි 🌊")
    colombo = datetime(2026, 3, 4, 9, 30, tzinfo=timezone(timedelta(hours=5.5)))
    never = datetime.fromisoformat("9999-12-31T23:59:59-05:00")
    added = add(database, cap=cap, headline="'; DROP සු\0\ud800", received_at=colombo, expires=never)
    database.write_now(alerts.set_result, added.id, {"text": "සු\0"})
    reopened = connect()
    stored = reopened.read_now(alerts.get, "a")
    assert (stored.headline, stored.received_at, stored.expires.year) == ("'; DROP සු\ufffd?", SENT, 9999)
    assert reopened.read_now(alerts.original, stored.id) == cap
    assert reopened.read_now(alerts.result, stored.id) == {"text": "සු\0"}


def test_a_late_link_joins_two_families(database):
    update = following(cap_xml("a"), "b")
    first, last = add(database), add(database, "c", cancel_of(update))
    assert first.family != last.family
    family = database.read_now(alerts.family_of, add(database, "b", update))
    assert keys(family.members.values()) == ["a", "b", "c"]


def test_deliveries_are_claimed_most_urgent_first_and_queued_once(database):
    minor, urgent = add(database, "minor"), add(database, "urgent")
    queue(database, minor, "1", "2", rank=3)
    queue(database, urgent, "3")
    queue(database, urgent, "3")
    assert keys(claim(database, most=2)) == ["urgent-3", "minor-1"]
    assert keys(claim(database)) == ["minor-2"]


def test_nodes_that_claim_at_once_never_take_the_same_delivery(database, connect):
    def drain(store):
        return [key for _ in range(20) for key in keys(claim(store, str(id(store)), 3))]

    queue(database, add(database), *map(str, range(100)))
    with ThreadPoolExecutor() as pool:
        taken = [key for each in pool.map(drain, [database, connect(), connect()]) for key in each]
    assert len(taken) == len(set(taken)) == 100


def test_a_lease_is_freed_only_when_its_node_has_stopped_beating(database):
    queue(database, add(database), "1")
    beat = database.write_now(nodes.beat, "one")["one"]
    [row] = claim(database)
    database.write_now(nodes.beat, "one")
    database.write_now(nodes.retire, "one", beat)
    assert claim(database, "two") == []
    database.write_now(nodes.retire, "one", beat + 1)
    assert keys(claim(database, "two")) == [row.key]
    finish(database, row, "failed", node="one")
    assert database.read_now(receipts.get, row.key).state == "sending"


@pytest.mark.parametrize("was_frozen", [True, False], ids=["frozen", "recorded twice"])
def test_a_cancel_is_repeated_after_a_send_that_a_frozen_node_may_have_made_late(database, was_frozen):
    at = SENT + timedelta(seconds=9)
    queue(database, alert := add(database), "1")
    [stale] = claim(database)
    if was_frozen:
        database.write_now(nodes.retire, "one")
    else:
        finish(database, stale, at=at)
    cancel = add(database, "c", cancel_of(cap_xml("a")))
    database.write_now(alerts.add_replacement, cancel, alert)
    queue(database, cancel, "1", "2")
    for row in claim(database, "two"):
        finish(database, row, node="two")
    finish(database, stale, at=at)
    assert keys(claim(database)) == ["c-1"] * was_frozen


def test_the_lease_of_a_node_that_died_after_it_was_taken_for_dead_is_freed(database):
    queue(database, add(database), "1", "2")
    database.write_now(nodes.beat, "living")
    claim(database, "living", most=1)
    assert not database.read_now(nodes.has_orphans)
    claim(database, "dead")
    assert database.read_now(nodes.has_orphans)
    database.write_now(nodes.free_orphans)
    assert keys(claim(database, "living")) == ["a-2"]


def test_a_late_report_of_success_leaves_another_nodes_lease_alone(database):
    queue(database, alert := add(database), "1")
    [row] = claim(database)
    database.write_now(nodes.retire, "one")
    claim(database, "two")
    finish(database, row)
    assert states(database, alert) == ["sending"]


def test_a_retry_waits_for_its_time_unless_the_clock_is_put_back(database):
    queue(database, add(database), "1")
    finish(database, claim(database)[0], "waiting", retry_seconds=10)
    due = [database.read_now(outbox.has_due, SENT + timedelta(seconds=s), "sms") for s in (9, 10, -3600)]
    assert due == [False, True, True]


def test_safety_rule_8_nothing_expired_or_replaced_is_claimed(database):
    lapsing, replaced = add(database, "lapsing"), add(database, "replaced")
    queue(database, lapsing, "1")
    queue(database, replaced, "1")
    database.write_now(alerts.add_replacement, add(database, "new"), replaced)
    assert not queue(database, replaced, "2")
    assert claim(database, now=LATER) == []
    assert keys(claim(database)) == ["lapsing-1"]


def test_safety_rule_8_an_update_that_is_not_yet_converted_holds_back_what_it_cites(database):
    queue(database, add(database), "1")
    update = add(database, "b", following(cap_xml("a"), "b"), state="received")
    assert claim(database) == []
    database.write_now(alerts.change, update.id, state="held")
    assert keys(claim(database)) == ["a-1"]


def test_a_cancel_waits_for_the_send_that_it_follows(database):
    queue(database, add(database), "1")
    [under_way] = claim(database)
    queue(database, add(database, "c", cancel_of(cap_xml("a"))), "1", "2")
    assert keys(claim(database)) == ["c-2"]
    finish(database, under_way)
    assert keys(claim(database)) == ["c-1"]


@pytest.mark.parametrize("peer_id", ["id", os.urandom(2000).hex()], ids=["short", "long"])
@pytest.mark.parametrize("is_early", [False, True])
def test_a_receipt_counts_even_if_it_overtakes_the_record_of_its_send(database, is_early, peer_id):
    queue(database, alert := add(database), "1")
    [row] = claim(database)
    steps = [
        lambda: finish(database, row, peer_id=peer_id),
        lambda: database.write_now(receipts.confirm, SENT, "sms", peer_id, True, "DELIVRD"),
    ]
    for step in reversed(steps) if is_early else steps:
        step()
    assert states(database, alert) == ["delivered"]


def test_the_first_acknowledgement_stands(database):
    queue(database, add(database), "1")
    claim(database)
    database.write_now(receipts.acknowledge_reply, SENT, "sms", "1", "OK")
    again = database.write_now(receipts.acknowledge_link, LATER, "a-1")
    assert (again.acknowledged_at, again.acknowledged_by, again.reply) == (SENT, "reply", "OK")
    assert database.write_now(receipts.acknowledge_link, LATER, "unknown") is None


def test_one_mail_by_two_routes_is_one_bulletin(database):
    mail = b"From: a@example.org\r\nMessage-ID: <1@example.org>\r\n\r\nTsunami\r\n"
    copies = (mail, b"Received: by another\r\n" + mail, mail.replace(b"Tsunami", b"Flood"))
    assert [database.write_now(bulletins.add, SENT, each, "mail", "")[1] for each in copies] == [
        True,
        False,
        True,
    ]


def test_a_source_remembers_its_own_last_value(database):
    for source, value in (("met", "old"), ("met", "new"), ("other", "theirs")):
        database.write_now(nodes.remember, source, "etag", value)
    assert database.read_now(nodes.recall, "met", "etag") == "new"


def test_retention_takes_a_family_whole_or_not_at_all(database):
    old, kept = add(database, "old"), add(database, "a")
    add(database, "c", cancel_of(cap_xml("a")), expires=LATER + timedelta(days=9))
    queue(database, old, "1")
    queue(database, kept, "1")
    before = LATER + timedelta(days=1)
    for families in database.read_now(upkeep.old_families, before):
        database.write_now(upkeep.remove_families, before, before, families)
    assert keys(database.read_now(alerts.listed)) == ["c", "a"]
    assert (states(database, old), states(database, kept)) == ([], ["waiting"])


def test_a_backup_restores_and_overwrites_nothing(database, store_url, tmp_path, request, monkeypatch):
    monkeypatch.setenv("PATH", str(PROGRAMS))
    add(database)
    copy = tmp_path / "copy"
    upkeep.back_up(database_url(store_url, tmp_path), copy)
    assert copy.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="exists already"):
        upkeep.back_up(database_url(store_url, tmp_path), copy)
    url = f"sqlite:///{copy}"
    if not database.file:
        url = request.getfixturevalue("postgres_server").new_database()
        subprocess.run(["pg_restore", f"--dbname={url}", copy], check=True)
    restored = Database(database_url(url, tmp_path))
    restored.open()
    assert keys(restored.read_now(alerts.listed)) == ["a"]
    restored.close()


@pytest.mark.parametrize("text", ["සුනාමි 🌊", "nul \0", "half a pair \ud83c", '"quoted" \\ \n'])
def test_any_text_in_a_result_comes_back_as_it_was(database, text):
    alert, result = add(database), {"texts": [{"text": text, "km2": 0.1, "code": 2**40}], "reason": None}
    database.write_now(alerts.set_result, alert.id, result)
    assert database.read_now(alerts.result, alert.id) == result


def test_a_read_sees_one_moment_whatever_is_written_meanwhile(database):
    def list_twice(connection):
        before = keys(alerts.listed(connection))
        add(database, "b")
        return before, keys(alerts.listed(connection))

    add(database, "a")
    assert database.read_now(list_twice) == (["a"], ["a"])
    assert len(database.read_now(alerts.listed)) == 2
