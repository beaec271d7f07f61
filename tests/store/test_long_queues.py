"""Queues that are longer than one statement reads or one transaction changes, on both databases."""

from datetime import timedelta

import pytest
import sqlalchemy as sa

from broker.store import alerts, dispatches, missed, outbox, receipts, tables, upkeep
from tests.service.support import following
from tests.store.test_store import LATER, add, claim, keys, queue, states
from tests.support import SENT, cap_xml

MANY = [str(number) for number in range(1200)]


@pytest.mark.parametrize("stopped_by", ["cancel", "unconverted update"])
def test_safety_rule_8_a_long_list_that_is_stopped_hides_nothing_on_either_side(database, stopped_by):
    before, long, after, minor = (add(database, key) for key in ("before", "long", "after", "minor"))
    queue(database, minor, "1", rank=3)
    queue(database, long, *MANY)
    queue(database, after, "1")
    queue(database, before, "1")
    if stopped_by == "cancel":
        database.write_now(alerts.add_replacement, add(database, "cancel"), long)
    else:
        add(database, "update", following(cap_xml("long"), "update"), state="received")
    assert keys(claim(database)) == ["before-1", "after-1", "minor-1"]


def test_a_long_list_is_claimed_whole_and_in_order(database):
    first, second = add(database, "first"), add(database, "second")
    queue(database, first, *MANY, rank=1)
    queue(database, second, *MANY)
    taken = [key for _ in range(6) for key in keys(claim(database, most=450))]
    assert taken == [f"{name}-{number}" for name in ("second", "first") for number in MANY]


def test_a_long_list_is_withdrawn_a_batch_at_a_time(database, monkeypatch):
    monkeypatch.setattr(outbox, "ROWS_AT_ONCE", 4)
    queue(database, alert := add(database), *MANY[:10])
    queue(database, other := add(database, "other"), "1")
    database.write_now(alerts.add_replacement, add(database, "cancel"), alert)
    database.write_now(outbox.withdraw, alert.id)
    assert states(database, alert).count("withdrawn") == 4
    batches = database.read_now(outbox.stale_ids, SENT)
    assert [database.write_now(outbox.drop_stale, SENT, ids) for ids in batches] == [4, 2]
    assert (set(states(database, alert)), states(database, other)) == ({"withdrawn"}, ["waiting"])


def test_an_old_long_list_is_removed_a_batch_at_a_time(database, monkeypatch):
    monkeypatch.setattr(upkeep, "ROWS_AT_ONCE", 4)
    queue(database, old := add(database), *MANY[:10])
    queue(database, kept := add(database, "kept"), "1")
    more = [database.write_now(upkeep.remove_some_deliveries, LATER, [old.family]) for _ in range(3)]
    assert (more, states(database, old), states(database, kept)) == ([True, True, False], [], ["waiting"])


@pytest.mark.parametrize(("reached_elsewhere", "counted"), [(0, 20), (9, 11), (19, 1), (20, 0)])
def test_safety_rule_12_a_long_list_of_the_missed_is_counted_and_never_passed_over(
    database, monkeypatch, reached_elsewhere, counted
):
    monkeypatch.setattr(missed, "_ROWS_AT_ONCE", 3)
    queue(database, alert := add(database), *MANY[:20], state="failed")
    queue(database, alert, *MANY[:reached_elsewhere], state="sent", output="backup")
    outputs = missed.Outputs(configured=("sms", "backup"))
    assert sum(each.people for each in database.read_now(missed.by_alert, SENT, outputs)) == counted
    listed = database.read_now(lambda connection: list(missed.of_alert(connection, SENT, outputs, alert)))
    assert [each.recipient for each in listed] == MANY[reached_elsewhere:20]


def test_one_record_takes_sends_retries_and_refusals_together(database):
    queue(database, alert := add(database), "1", "2", "3")
    outcomes = zip(claim(database), ("waiting", "sent", "failed"), strict=True)
    attempts = [outbox.Attempt(delivery_id=row.id, state=s, at=SENT, retry_seconds=9) for row, s in outcomes]
    database.write_now(outbox.record, "sms", "one", attempts)
    assert states(database, alert) == ["waiting", "sent", "failed"]
    assert (claim(database), keys(claim(database, now=SENT + timedelta(seconds=9)))) == ([], ["a-1"])


def test_each_distinct_text_is_stored_once_and_read_back_whole(database):
    alert = add(database)
    person = {"languages": ["si"], "places": ["කල්මුනේ", "Ampara"], "point": [7.41, 81.83]}
    people = [person | {"contact": str(n), "name": f"Person {n}"} for n in range(6)]
    people[5] |= {"name": "", "places": [], "point": None}
    payloads = [{"text": ("Flood", "ගංවතුර")[n % 2], "to": each} for n, each in enumerate(people)]
    labels = [*(f"Person {n}, කල්මුනේ" for n in range(5)), ""]
    usual = {"alert_id": alert.id, "output": "sms", "part": "", "terminal": "", "rank": 0}
    usual |= {"state": "waiting", "attempts": 0, "created_at": SENT, "expires": LATER}
    for number, payload in enumerate(payloads):
        row = usual | dict.fromkeys(("key", "token", "recipient"), str(number)) | {"payload": payload}
        database.write_now(dispatches.add_deliveries, alert.id, [row | {"label": labels[number]}])
    stored = database.read_now(receipts.of_alert, alert.id)
    assert [(each.payload, each.label) for each in stored] == list(zip(payloads, labels, strict=True))
    count = sa.select(sa.func.count()).select_from(tables.delivery_texts)
    assert database.read_now(lambda connection: connection.scalar(count)) == 2
