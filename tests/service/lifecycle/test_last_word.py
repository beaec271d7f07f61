"""Safety rule 11: the latest thing that each person has from us matches what is in force for their place."""

import asyncio
from datetime import timedelta

import pytest

from broker.outputs.base import RetryLater
from broker.outputs.satellite.on_air import on_air
from tests.service.support import EAST, IN_EAST, IN_SOUTH, SOUTH, cancel_of, following, until
from tests.support import SENT, area_xml, cap_xml

END = SENT + timedelta(hours=6)
FLOOD = {"event": "Flood", "expires": END}
MINOR = FLOOD | {"severity": "Minor", "urgency": "Future", "response": "Monitor"}
NOWHERE = area_xml("Xyzzy marshes", None)


def at(minutes):
    return SENT + timedelta(minutes=minutes)


async def kinds_on_air(broker):
    routed_alerts = await broker.daemon.output_runners["spool"].active()
    return sorted(
        {(e.warning.hazard, e.warning.kind) for e in on_air(routed_alerts, "camf", broker.daemon.now())}
    )


@pytest.fixture
async def on_either_store(start_broker, store_url):
    return await start_broker(more=f'[store]\nurl = "{store_url}"')


async def test_a_new_warning_may_use_the_identifier_of_a_cancelled_one(broker):
    await broker.receive(first := cap_xml("daily", **FLOOD))
    await broker.receive(cancel_of(first))
    await broker.receive(cap_xml("daily", sent=at(20), **FLOOD))
    assert await broker.on_air() == ["daily"]
    assert ["Evacuate" in text for text in broker.texts(IN_EAST)] == [True, False, True]


async def test_a_cancel_that_names_one_of_two_namesakes_ends_only_that_one(broker):
    await broker.receive(first := cap_xml("daily"))
    await broker.receive(cap_xml("daily", sent=at(5), areas=[SOUTH]))
    await broker.receive(cancel_of(first))
    assert (await broker.on_air(), len(broker.texts(IN_SOUTH))) == (["cancel", "daily"], 1)


@pytest.mark.parametrize("step", [1, -1], ids=["in turn", "reversed"])
async def test_an_update_with_the_same_identifier_and_no_references_replaces(broker, step):
    chain = [cap_xml("one", **MINOR), cap_xml("one", msg_type="Update", sent=at(15), **FLOOD)]
    for each in chain[::step]:
        await broker.receive(each)
    assert await broker.on_air() == ["one"]
    assert "Evacuate" in broker.texts(IN_EAST)[-1]


@pytest.mark.parametrize(("step", "kept"), [(1, "second"), (-1, "second")], ids=["in turn", "reversed"])
async def test_a_reworded_reissue_is_one_text_and_one_warning(on_either_store, step, kept):
    broker = on_either_store
    first = cap_xml("first", headline="River rising", **FLOOD)
    for each in [first, cap_xml("second", sent=at(5), headline="The river still rises", **FLOOD)][::step]:
        await broker.receive(each)
    assert (await broker.on_air(), len(broker.texts(IN_EAST))) == ([kept], 1)
    await broker.receive(cancel_of(first))
    assert await broker.on_air() == ["cancel"]
    assert broker.texts(IN_EAST)[-1].startswith("CANCELLED")


@pytest.mark.parametrize(
    "change",
    [{"sender": "other@example.org"}, {"event": "Landslide"}, {"areas": [SOUTH]}, {"expires": at(500)}],
    ids=lambda change: next(iter(change)),
)
async def test_an_alert_that_differs_in_a_fact_is_no_reissue(broker, change):
    await broker.receive(cap_xml("first", **FLOOD))
    await broker.receive(cap_xml("second", sent=at(5), **FLOOD | change))
    assert await broker.on_air() == ["first", "second"]


@pytest.mark.parametrize(
    ("change", "texts"),
    [
        ({"description": "Water is rising fast, by up to 2 m."}, 1),
        ({"headline": "Flooding continues"}, 1),
        ({"areas": [EAST, SOUTH]}, 1),
        ({"description": "Water is rising, by up to 3 m."}, 2),
        ({"instruction": "Go to the temple."}, 2),
        ({"response": "Prepare"}, 2),
        ({"severity": "Moderate"}, 2),
        ({"expires": at(500)}, 2),
        ({"onset": at(120)}, 2),
    ],
    ids=str,
)
async def test_an_update_is_texted_only_if_a_fact_changes(broker, change, texts):
    said = FLOOD | {"description": "Water is rising, by up to 2 m."}
    await broker.receive(first := cap_xml("first", **said))
    await broker.receive(following(first, "update", **said | change))
    assert len(broker.texts(IN_EAST)) == texts


async def test_safety_rule_11_the_end_of_a_lesser_warning_says_what_still_stands(on_either_store):
    broker = on_either_store
    await broker.receive(lesser := cap_xml("lesser", areas=[EAST, SOUTH], **MINOR))
    await broker.receive(cap_xml("urgent", **FLOOD))
    await broker.receive(cancel_of(lesser))
    last = broker.texts(IN_EAST)[-1]
    assert last.startswith("STILL IN FORCE") and "Evacuate" in last and "CANCELLED" not in last
    assert broker.texts(IN_SOUTH)[-1].startswith("CANCELLED")
    assert await kinds_on_air(broker) == [("flood", "alert")]


@pytest.mark.parametrize("tsunami_stands", [True, False])
async def test_safety_rule_11_an_ending_that_was_being_tried_as_other_news_came_is_worded_again(
    on_either_store, monkeypatch, tsunami_stands
):
    async def fail_late_once(delivery):
        if not tried.is_set():
            tried.set()
            await warned.wait()
            raise RetryLater("no answer")
        await send(delivery)

    broker, tried, warned = on_either_store, asyncio.Event(), asyncio.Event()
    await broker.receive(flood := cap_xml("flood", **MINOR))
    tsunami = cap_xml("tsunami")
    if not tsunami_stands:
        await broker.receive(tsunami)
    output = broker.daemon.output_runners["sms"].output
    send = output.send
    monkeypatch.setattr(output, "send", fail_late_once)
    await broker.push(cancel_of(flood))
    await tried.wait()
    heard = len(broker.texts(IN_EAST))
    await broker.push(tsunami if tsunami_stands else cancel_of(tsunami, "end-tsunami"))
    await until(lambda: len(broker.texts(IN_EAST)) > heard)
    warned.set()

    def is_ended():
        broker.clock.advance(seconds=1)
        return len(broker.texts(IN_EAST)) > heard + 1

    await until(is_ended)
    last = broker.texts(IN_EAST)[-1]
    assert last.startswith("CANCELLED") and ("Tsunami warning is STILL IN FORCE" in last) == tsunami_stands


async def test_the_end_of_one_hazard_names_the_other_and_its_action(broker):
    await broker.receive(flood := cap_xml("flood", **MINOR))
    await broker.receive(cap_xml("tsunami"))
    await broker.receive(cancel_of(flood))
    last = broker.texts(IN_EAST)[-1]
    assert last.startswith("CANCELLED") and "Tsunami warning is STILL IN FORCE. Evacuate" in last
    assert "No action" not in last
    assert await kinds_on_air(broker) == [("flood", "cancel"), ("tsunami", "alert")]


async def test_an_ending_that_a_new_warning_overtakes_is_worded_again(on_either_store):
    broker = on_either_store
    await broker.receive(flood := cap_xml("flood", **MINOR))
    broker.gateway.answers = [(503, {}, b"")]
    await broker.receive(cancel_of(flood))
    refused = len(broker.sms)
    await broker.receive(cap_xml("tsunami"))
    await broker.wait_out_back_off()
    since = broker.texts(IN_EAST)[refused:]
    assert len(since) == 2 and all("Evacuate" in text for text in since)


async def test_a_warning_that_returns_after_its_cancel_is_told_again(broker):
    await broker.receive(first := cap_xml("first", **FLOOD))
    await broker.receive(cancel_of(first))
    await broker.receive(following(first, "again", minutes=20, **FLOOD))
    assert await broker.on_air() == ["again"]
    assert ["Evacuate" in text for text in broker.texts(IN_EAST)] == [True, False, True]


async def test_a_warning_split_in_two_leaves_both_halves_warned(broker):
    await broker.receive(both := cap_xml("both", areas=[EAST, SOUTH], **FLOOD))
    await broker.receive(following(both, "east", areas=[EAST], **FLOOD))
    await broker.receive(following(both, "south", areas=[SOUTH], **FLOOD))
    assert await broker.on_air() == ["east", "south"]
    assert all("Evacuate" in broker.texts(each)[-1] for each in (IN_EAST, IN_SOUTH))


@pytest.mark.parametrize("then", ["release", "the update comes"])
async def test_a_cancel_of_an_update_that_never_came_is_queued_with_its_likely_target(on_either_store, then):
    broker = on_either_store
    await broker.receive(first := cap_xml("first", **FLOOD))
    await broker.receive(cap_xml("unrelated", sender="other@example.org", areas=[SOUTH]))
    update = following(first, "lost", **MINOR)
    key = await broker.receive(cancel_of(update))
    assert await broker.identifiers("queue") == ["cancel"]
    assert "Release it to end 'first'" in (await broker.alert(key))["reason"]
    await (broker.decide(f"alerts/{key}/release") if then == "release" else broker.receive(update))
    assert (await broker.on_air(), await broker.identifiers("queue")) == (["cancel", "unrelated"], [])
    assert broker.texts(IN_EAST)[-1].startswith("CANCELLED")


@pytest.mark.parametrize("ending", ["cancel", "all clear", "cancel, issued first"])
async def test_the_issuers_ending_also_ends_a_monitors_completion(broker, ending):
    await broker.receive(first := cap_xml("first", areas=[EAST, NOWHERE], event="Flood"))
    whole = following(first, "whole", sender="desk@example.org", areas=[EAST, SOUTH], event="Flood")
    await broker.daemon.submit(whole, "monitor")
    await broker.settle()
    assert (len(broker.texts(IN_EAST)), len(broker.texts(IN_SOUTH))) == (1, 1)
    if ending == "all clear":
        clear = {"response": "AllClear", "areas": [EAST, NOWHERE], "event": "Flood"}
        await broker.receive(following(first, "end", minutes=20, **clear))
    else:
        await broker.receive(cancel_of(first, "end", minutes=20 if ending == "cancel" else 5))
    assert await broker.on_air() == ["end"]
    assert all(broker.texts(e)[-1].startswith(("CANCELLED", "ALL CLEAR")) for e in (IN_EAST, IN_SOUTH))


async def test_an_unknown_name_does_not_warn_the_neighbouring_district(start_broker, tmp_path):
    broker = await start_broker()
    (tmp_path / "people.csv").write_text(
        f"phone,language,district\n{IN_EAST},en,Matara\n{IN_SOUTH},en,Galle\n"
    )
    await broker.restart()
    await broker.receive(cap_xml("first", areas=[area_xml("Galle District", None), NOWHERE]))
    assert [each["to"] for each in broker.sms] == [IN_SOUTH]


async def test_a_held_alert_that_its_issuer_has_cancelled_cannot_be_released(broker):
    key = await broker.receive(first := cap_xml("first"), "reviewed")
    cancel = await broker.receive(cancel_of(first), "reviewed")
    answer = await broker.decide(f"alerts/{key}/release")
    assert (answer.status, b"Cancel" in answer.body, broker.sms) == (409, True, [])
    await broker.decide(f"alerts/{cancel}/reject")
    await broker.decide(f"alerts/{key}/release")
    assert await broker.on_air() == ["first"]


async def test_a_held_alert_that_is_also_incomplete_stays_in_the_queue_once_released(broker):
    key = await broker.receive(cap_xml("first", areas=[EAST, NOWHERE]), "reviewed")
    await broker.decide(f"alerts/{key}/release")
    assert (await broker.identifiers("queue"), len(broker.sms)) == (["first"], 1)
    await broker.decide(f"alerts/{key}/release")
    assert (await broker.identifiers("queue"), len(broker.sms)) == ([], 1)


@pytest.mark.parametrize("follower", ["same identifier", "cites the first", "reissue"])
async def test_a_time_of_issue_far_in_the_future_does_not_outrank_what_follows(broker, follower):
    next_year = 365 * 24 * 60
    await broker.receive(first := cap_xml("one", **MINOR))
    if follower == "reissue":
        await broker.receive(cap_xml("ahead", sent=at(next_year), **MINOR))
        await broker.receive(cap_xml("true", sent=at(10), **MINOR))
    else:
        ahead, true = ("one", "one") if follower == "same identifier" else ("ahead", "true")
        await broker.receive(following(first, ahead, minutes=next_year, **MINOR))
        await broker.receive(following(first, true, **FLOOD))
    [active] = (await broker.get("/api/v1/active")).json()
    assert active["sent"].startswith("2026-03-04T04:10")


async def test_a_postdated_alert_with_no_expiry_runs_from_its_arrival(broker):
    await broker.receive(cap_xml("ahead", sent=SENT + timedelta(days=365)))
    assert await broker.on_air() == ["ahead"]
    broker.clock.advance(hours=24)
    assert await broker.on_air() == []


async def test_a_cancel_of_the_first_of_a_long_chain_ends_it(broker):
    await broker.receive(latest := (first := cap_xml("0", **FLOOD)))
    for number in range(1, 45):
        await broker.receive(latest := following(latest, str(number), minutes=1, **FLOOD))
    await broker.receive(cancel_of(first, minutes=50))
    assert await broker.on_air() == ["cancel"]
    assert [text[:6] for text in broker.texts(IN_EAST)] == ["Urgent", "CANCEL"]
