"""Each rule of the life cycle by itself. The other files here test what reaches a phone."""

from datetime import timedelta
from itertools import permutations

import pytest

from broker.base.errors import InputError
from broker.service.lifecycle import missed, transitions
from broker.store import dispatches
from broker.store.audit import BROKER
from broker.store.missed import Outputs
from broker.store.records import CONSOLE
from tests.service.lifecycle.store_only import PROFILE, in_memory
from tests.service.support import cancel_of, following
from tests.support import SENT, area_xml, cap_xml, info_xml

HOUR = timedelta(hours=1)
FIRST = cap_xml("first", expires=SENT + 3 * HOUR)
UPDATE = following(FIRST, "update", expires=SENT + 3 * HOUR)
CANCEL = cancel_of(UPDATE)
NOWHERE = area_xml("Xyzzy", None)
ELSEWHERE = area_xml("South", "6.0,80.1 6.0,80.3 6.2,80.3 6.2,80.1 6.0,80.1")
PART_PLACED = following(FIRST, "update", areas=[ELSEWHERE, NOWHERE])
MILD = {"urgency": "Future", "severity": "Minor", "certainty": "Possible", "response": "Monitor"}
OUTPUTS = Outputs(configured=("sms", "hook"))


@pytest.fixture
def life():
    with in_memory() as life:
        yield life


def test_a_trusted_alert_goes_to_every_output_once(life):
    assert [life.store(FIRST), life.store(FIRST)] == [True, False]
    assert not life["first"].needs_person
    record = life.conversion("first")
    assert record().state == "released"
    assert record() is None
    assert dispatches.states(life.connection, life["first"].id) == {"sms": "pending", "hook": "pending"}
    assert life.log("first") == [("met", "received"), (BROKER, "released")]
    assert (life["first"].hazard, life["first"].needs_person) == ("tsunami", False)


def test_an_alert_is_as_urgent_as_its_worst_part_and_lasts_as_long_as_its_longest(life):
    infos = [
        info_xml("Flood", expires=SENT + 5 * HOUR, areas=[ELSEWHERE], **MILD),
        info_xml(expires=SENT + HOUR),
    ]
    life.store(cap_xml("first", infos=infos))
    assert (life["first"].rank, life["first"].expires) == (0, SENT + 5 * HOUR)
    life.convert()
    assert (life["first"].rank, life["first"].expires) == (0, SENT + 5 * HOUR)
    assert life["first"].hazard == "tsunami"


def test_a_bare_cancel_is_converted_first_and_a_stale_alert_last(life):
    life.store(CANCEL)
    life.store(cap_xml("stale", sent=SENT - HOUR, expires=SENT))
    assert (life["cancel"].priority, life["stale"].priority) == ("Urgent", "Low")


@pytest.mark.parametrize(("onset_hours", "start_hours"), [(-5, 0), (5, 5)])
def test_the_default_expiry_runs_from_the_later_of_onset_and_issue(life, onset_hours, start_hours):
    life.receive(cap_xml("first", onset=SENT + onset_hours * HOUR))
    assert life["first"].expires == SENT + (start_hours + PROFILE.default_expiry_hours) * HOUR


@pytest.mark.parametrize("stated", [None, SENT + 999 * HOUR])
def test_a_postdated_alert_lasts_from_its_arrival_unless_it_states_an_end(life, stated):
    life.receive(cap_xml("first", sent=SENT + 900 * HOUR, expires=stated))
    assert life["first"].expires == (stated or SENT + PROFILE.default_expiry_hours * HOUR)


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_a_chain_ends_the_same_in_any_order(life, order):
    life.receive(*([FIRST, UPDATE, CANCEL][each] for each in order))
    assert life.in_force() == {"cancel"}
    assert life["first"].replaced_by and life["update"].replaced_by


def test_an_alert_that_comes_after_its_cancel_goes_to_no_output(life):
    life.receive(cancel_of(FIRST), FIRST)
    assert life["first"].released_at is None
    assert dispatches.states(life.connection, life["first"].id) == {}


def test_a_cancel_stops_waiting_texts_as_it_is_stored_and_an_update_once_it_is_converted(life):
    life.receive(FIRST)
    text = life.queue("first", "east")
    life.store(UPDATE)
    assert life.delivery_state(text) == "waiting"
    life.convert()
    assert life.delivery_state(text) == "withdrawn"
    text = life.queue("update", "east")
    life.store(CANCEL)
    assert life.delivery_state(text) == "withdrawn"
    assert [life.log(each)[-1] for each in ("first", "update")] == [("met", "replaced"), ("met", "cancelled")]


@pytest.mark.parametrize(("left", "lasts"), [(3 * HOUR, 3 * HOUR), (HOUR / 60, HOUR / 6)])
def test_an_all_clear_is_as_urgent_and_lasts_as_long_as_its_warning_or_ten_minutes(life, left, lasts):
    first = cap_xml("first", expires=SENT + left)
    life.receive(first, following(first, "clear", **MILD | {"response": "AllClear"}))
    assert (life["clear"].rank, life["clear"].expires) == (0, SENT + lasts)


def test_an_update_that_warns_keeps_its_own_rank_and_end(life):
    life.receive(FIRST, following(FIRST, "update", expires=SENT + HOUR, **MILD))
    assert life["update"].rank > life["first"].rank
    assert life["update"].expires == SENT + HOUR


@pytest.mark.parametrize(("warning", "cancel"), [("Actual", "Exercise"), ("Exercise", "Actual")])
def test_a_drill_and_a_real_alert_never_end_each_other(life, warning, cancel):
    first = cap_xml("first", status=warning)
    life.receive(first, cancel_of(first, status=cancel))
    assert life.in_force() == {"first"}
    assert (life["cancel"].state, life["cancel"].needs_person) == ("skipped", True)


def test_a_draft_ends_nothing(life):
    life.receive(FIRST, cancel_of(FIRST, status="Draft"))
    assert life.in_force() == {"first"}
    assert (life["cancel"].state, life["cancel"].in_effect) == ("skipped", False)


@pytest.mark.parametrize("source", ["other", "reviewed"])
def test_a_cancel_without_authority_ends_nothing_until_it_is_released(life, source):
    life.receive(FIRST)
    life.receive(cancel_of(FIRST), source=source)
    assert (life.in_force(), life["cancel"].state) == ({"first"}, "held")
    assert "no authority over 'first'" in life["cancel"].reason
    life.release("cancel")
    assert (life.in_force(), life["cancel"].needs_person) == ({"cancel"}, False)
    assert ("duty", "approved") in life.log("cancel")
    assert life.log("first")[-1] == ("duty", "cancelled")


def test_an_update_without_authority_goes_out_beside_the_alert(life):
    life.receive(FIRST)
    life.receive(UPDATE, source="other")
    assert (life.in_force(), life["update"].needs_person) == ({"first", "update"}, True)
    life.reject("update")
    assert (life.in_force(), life["update"].needs_person) == ({"first", "update"}, False)
    assert life.log("update")[-1] == ("duty", "dismissed")


def test_a_trusted_copy_releases_a_held_alert(life):
    life.receive(FIRST, source="reviewed")
    assert (life.in_force(), life["first"].needs_person) == (set(), True)
    life.store(FIRST)
    assert not life["first"].needs_person
    life.convert()
    assert life.in_force() == {"first"}
    assert ("met", "received-again") in life.log("first")


def test_a_trusted_copy_does_not_undo_a_rejection(life):
    life.receive(FIRST)
    life.receive(cancel_of(FIRST), source="reviewed")
    life.reject("cancel")
    assert life.log("cancel")[-1] == ("duty", "rejected")
    life.receive(cancel_of(FIRST))
    assert life.in_force() == {"first"}
    assert (life["cancel"].state, life["cancel"].needs_person) == ("rejected", False)


def test_a_held_alert_is_not_released_while_its_cancel_waits_or_once_it_has_expired(life):
    life.receive(FIRST, cancel_of(FIRST), source="reviewed")
    with pytest.raises(InputError, match="since sent Cancel 'cancel'"):
        life.release("first")
    life.reject("cancel")
    life.now = life["first"].expires
    with pytest.raises(InputError, match="has expired"):
        life.release("first")
    life.now -= HOUR
    life.release("first")
    assert life.in_force() == {"first"}


def test_an_update_takes_no_words_from_an_alert_that_nobody_released(life):
    life.receive(FIRST, source="reviewed")
    life.store(UPDATE, approved_by="duty")
    assert transitions.chain_of(life.connection, life.setup, life["update"]).earlier == ()


def test_a_conversion_is_dropped_if_the_chain_grew_meanwhile(life):
    life.store(UPDATE)
    record = life.conversion("update")
    life.store(FIRST)
    assert record() is None


def test_an_update_that_may_drop_ground_leaves_the_alert_in_force_until_it_is_released(life):
    life.receive(FIRST, PART_PLACED)
    assert life.in_force() == {"first", "update"}
    assert "'first' stays in force" in life["update"].reason
    life.release("update")
    assert (life.in_force(), life["update"].needs_person) == ({"update"}, False)


def test_releasing_a_held_update_does_not_accept_its_missing_ground(life):
    life.receive(FIRST, source="reviewed", approved_by="duty")
    life.receive(PART_PLACED, source="reviewed")
    life.release("update")
    assert (life.in_force(), life["update"].needs_person) == ({"first", "update"}, True)


def test_an_incomplete_update_that_covers_the_old_ground_replaces_the_alert(life):
    life.receive(FIRST, following(FIRST, "update", areas=[area_xml(), NOWHERE]))
    assert (life.in_force(), life["update"].needs_person) == ({"update"}, True)


@pytest.mark.parametrize("fails", [False, True])
def test_a_cancel_of_an_update_that_fell_short_ends_the_alert_too(life, fails):
    life.receive(FIRST)
    life.store(PART_PLACED)
    if fails:
        life.fail("update")
        assert (life["update"].state, life["update"].needs_person) == ("faulty", True)
        assert life.log("update")[-1] == (BROKER, "faulty")
    life.convert()
    assert "first" in life.in_force()
    life.receive(CANCEL)
    assert life.in_force() == {"cancel"}


@pytest.mark.parametrize(("minutes", "in_force"), [(10, {"update", "next"}), (20, {"next"})])
def test_citing_only_the_first_alert_replaces_its_earlier_updates_but_not_a_sibling(life, minutes, in_force):
    life.receive(FIRST, UPDATE, following(FIRST, "next", minutes=minutes))
    assert life.in_force() == in_force


def test_the_issuers_cancel_ends_a_monitors_update_that_it_cannot_cite(life):
    life.receive(FIRST)
    life.receive(UPDATE, source=CONSOLE, approved_by="duty")
    life.receive(cancel_of(FIRST, minutes=20))
    assert life.in_force() == {"cancel"}


def test_a_cancel_of_an_unknown_update_offers_the_likely_alert_and_ends_it_once_released(life):
    others = [cap_xml("drill", status="Exercise"), cap_xml("newer", sent=SENT + HOUR / 4)]
    life.receive(FIRST, *others, CANCEL)
    assert life["cancel"].reason.endswith("It may mean 'first' (Tsunami). Release it to end 'first'.")
    assert "first" in life.in_force()
    life.release("cancel")
    assert life.in_force() == {"drill", "newer", "cancel"}


@pytest.mark.parametrize(("scope", "is_reported"), [("Public", False), ("Restricted", True)])
def test_a_cancel_of_narrower_scope_is_reported(life, scope, is_reported):
    life.receive(FIRST, cancel_of(FIRST, scope=scope))
    assert life["cancel"].needs_person == is_reported


def test_each_output_that_could_not_plan_is_reported(life):
    life.receive(FIRST)
    for output in ("sms", "hook"):
        transitions.planning_failed(life.connection, life.now, life.keys["first"], output, 0, "no list")
    assert dispatches.states(life.connection, life["first"].id) == {"sms": "failed", "hook": "failed"}
    assert life["first"].needs_person
    assert "Output sms" in life["first"].reason and "Output hook" in life["first"].reason
    assert life.log("first")[-1] == (BROKER, "not-planned")


def test_only_a_text_that_still_holds_is_resent(life):
    life.receive(FIRST)
    failed = life.queue("first", "a", state="failed")
    missed.resend_one(life.connection, life.now, failed, "duty")
    assert (life.delivery_state(failed), life.log("first")[-1]) == ("waiting", ("duty", "resent"))
    refused = [life.queue("first", "b", state="sending"), life.queue("first", "c", expires=SENT)]
    for key, cause in zip(refused, ["being sent", "expired"], strict=True):
        with pytest.raises(InputError, match=cause):
            missed.resend_one(life.connection, life.now, key, "duty")
    life.receive(UPDATE)
    with pytest.raises(InputError, match="replaced"):
        missed.resend_one(life.connection, life.now, failed, "duty")


def test_those_missed_are_listed_with_the_cause_and_sent_again_where_that_can_work(life):
    life.receive(FIRST)
    about = (life.connection, life.now, OUTPUTS, life.keys["first"])
    keys = [
        life.queue("first", "a", state="failed", detail="barred"),
        life.queue("first", "a", state="failed", output="gone"),
        life.queue("first", "b", state="expired", expires=SENT),
    ]
    assert [(each.label, each.cause, each.can_send_again) for each in missed.people_of(*about)] == [
        ("a", "output gone is no longer in the configuration; barred", True),
        ("b", "it expired before it could be sent", False),
    ]
    step = (life.connection, life.now, life.keys["first"], "duty")
    missed.carry_out(*step, missed.to_send_again(*about), 0)
    assert [life.delivery_state(each) for each in keys] == ["waiting", "failed", "expired"]
    assert life.log("first")[-1] == ("duty", "resent")
    with pytest.raises(InputError, match="2 are not reached now, and you saw 1"):
        missed.to_accept(*about, "", seen=1)
    missed.carry_out(*step, missed.to_accept(*about, "", seen=2), 0)
    assert (missed.people_of(*about), life.log("first")[-1]) == ([], ("duty", "missed-accepted"))


def test_a_released_cancel_is_in_effect_before_it_is_converted(life):
    life.receive(FIRST)
    life.receive(cancel_of(FIRST), source="reviewed")
    transitions.release(life.connection, life.now, life.setup, life.keys["cancel"], "duty")
    assert life["cancel"].in_effect


def test_a_copy_from_a_second_source_reopens_only_the_outputs_that_did_not_plan_it(life):
    life.receive(FIRST)
    for output, state in (("sms", "planned"), ("hook", "failed")):
        dispatches.close(life.connection, life["first"].id, output, 0, state)
    life.receive(FIRST, source="other")
    assert dispatches.states(life.connection, life["first"].id) == {"sms": "planned", "hook": "pending"}


@pytest.mark.parametrize(("source", "in_effect"), [("met", True), ("reviewed", False)])
def test_an_update_to_no_warning_takes_effect_only_if_it_is_trusted(life, source, in_effect):
    green = following(FIRST, "green", parameters=[("awareness_level", "1; green; Minor")], **MILD)
    life.receive(green, source=source)
    assert (life["green"].state, life["green"].in_effect) == ("skipped", in_effect)


def test_an_alert_is_stored_with_an_expiry_that_runs_from_its_onset(life):
    life.store(cap_xml("first", onset=SENT + 5 * HOUR))
    assert life["first"].expires == SENT + (5 + PROFILE.default_expiry_hours) * HOUR


def test_a_cancel_is_converted_again_when_a_late_update_joins_it_to_an_alert_that_went_out(life):
    life.receive(FIRST, CANCEL)
    life.store(UPDATE)
    life.conversion("update")()
    assert life["cancel"].state == "received"


def test_a_cancel_is_not_converted_again_for_an_alert_that_never_went_out(life):
    life.receive(cancel_of(FIRST))
    life.store(FIRST)
    assert life["cancel"].state == "released"


def test_an_update_that_warns_and_cites_nothing_known_is_not_taken_for_an_ending(life):
    life.receive(FIRST, following(UPDATE, "next"))
    assert (life.in_force(), life["next"].needs_person) == ({"first", "next"}, False)
