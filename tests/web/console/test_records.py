"""Every page and record tells the truth about an alert, and so does the receiver page."""

import re
from datetime import timedelta

from tests.support import SENT, area_xml, cap_xml, info_xml
from tests.web.console.people import WARNING
from tests.web.console.test_alerts import REVIEWED, pushed, rows_of


async def test_an_all_clear_is_not_listed_as_a_warning_and_the_log_says_what_ended_each(centre):
    duty1 = await centre.person("duty1")
    for event, kind in (("Flood", "all-clear"), ("Tsunami", "cancel"), ("Landslide", "update")):
        first = await pushed(centre, "duty1", identifier=event, event=event)
        await centre.issue(await duty1.send(first, "/follow", kind=kind))
        assert "People will act on this" not in (await duty1.open(first.path)).text
    queue = await duty1.open("/console")
    [red] = queue.all("//a[contains(@class, 'item real')]")
    assert "Landslide" in red and len(queue.all("//h2[.='Ended lately']/following::li")) == 2
    assert not [
        each
        for each in queue.all("//a[contains(@class, 'item over')]")
        if "Urgent" in each or "In force" in each
    ]
    rows = rows_of(await duty1.open("/console/log.csv"))
    assert [each["ended"] for each in rows[::2]] == ["ended by an all clear", "cancelled", "replaced"]
    log = await duty1.open("/console/log")
    assert (
        "Ended by an all clear" in log.text and log.all("//td[@class='time']")[0] == "4 Mar 09:30 UTC+05:30"
    )


async def test_a_rejected_or_expired_alert_does_not_pass_for_a_warning(centre):
    expired = await pushed(centre, identifier="brief", expires=SENT + timedelta(minutes=5))
    assert await centre.reload(REVIEWED)
    chief1, held = await centre.person("chief1"), await pushed(centre, event="Flood")
    await chief1.send(held, "/reject", note="A repeat of Monday's")
    centre.clock.advance(minutes=5)
    for page, wanted in ((held, "REJECTED, NEVER SENT"), (expired, "EXPIRED")):
        for path in (page.path, f"{page.path}/form"):
            [banner] = (await chief1.open(path)).all("//p[contains(@class, 'banner')]")
            assert banner.startswith(wanted) and "will act" not in banner
    assert "Rejected by chief1: A repeat of Monday's" in (await chief1.open("/console/log")).text


async def test_the_audit_trail_is_filtered_and_a_draft_and_its_alert_are_one_story(centre):
    duty1 = await centre.person("duty1")
    sent = await centre.issue(await duty1.paste(WARNING))
    centre.clock.advance(hours=2)
    await duty1.write()

    async def actions(**wanted):
        return [each["action"] for each in rows_of(await duty1.open("/console/audit.csv", params=wanted))]

    story = await actions(alert=sent.key)
    assert story[:4] == ["bulletin-received", "drafted", "authenticated", "approved"] and "released" in story
    assert await actions(alert="warning for galle") == story
    assert await actions(person="duty1", **{"from": "2026-03-04T11:00"}) == ["drafted", "edited"]
    page = await duty1.open("/console/audit", params={"alert": sent.key})
    assert page.tree.xpath("//td/a/@href") == [sent.path] * len(story)


async def test_the_reliability_page_keeps_its_times_to_the_second(centre):
    centre.clock.advance(seconds=42)
    duty1 = await centre.person("duty1")
    path = (await centre.issue(await duty1.paste(WARNING))).path + "/reliability"
    await duty1.send(await duty1.open(path), "/reliability", impact="2026-03-04T11:00:07")
    fields = dict((await (await centre.person("chief1")).open(path)).fields("/reliability"))
    assert (fields["event"], fields["impact"]) == ("2026-03-04T09:30:42", "2026-03-04T11:00:07")


async def test_the_receiver_names_each_place_in_the_reader_s_language_and_shows_no_cap_codes(centre):
    blocks = [info_xml(areas=[area_xml("Ampara", None)]), info_xml("Flood", areas=[area_xml("Galle", None)])]
    key, reader = (await pushed(centre, infos=blocks)).key, centre.stranger()
    page = await reader.open("/live?lang=ta")
    assert ["அம்பாறை" in page.all("//h2")[0], "காலி" in page.all("//h2")[1]] == [True, True]
    assert re.findall("[A-Za-z]{3,}", page.all("//main")[0]) == []
    assert page.tree.xpath("//@data-whole") == page.tree.xpath("//@data-touched") == ["LK-52", "LK-31"]
    maps = [(await reader.open(each)).body.decode() for each in page.tree.xpath("//img[@class='map']/@src")]
    assert ["காலி" in each for each in maps] == [False, True]
    missing = await reader.open(f"/live/{key}/7.wav?lang=ta")
    assert missing.status == 404 and not re.search("[A-Za-z]", missing.text)


async def test_the_receiver_names_a_coast_in_the_reader_s_language_and_its_map_lists_no_towns(centre):
    await pushed(centre, areas=[area_xml("Coastal areas of Galle", None)])
    page = await centre.stranger().open("/live?lang=ta")
    assert "காலி" in page.all("//h2")[0] and not re.search("[A-Za-z]", page.all("//h2")[0])
    assert b"Towns" not in (await centre.stranger().open(page.tree.xpath("//img[@class='map']/@src")[0])).body


async def test_a_public_warning_does_not_vanish_when_a_restricted_update_replaces_it(centre):
    async def follow(identifier, cited, msg_type, **more):
        cites = f"centre@example.org,{cited},{centre.clock().isoformat()}"
        centre.clock.advance(minutes=1)
        cap = cap_xml(
            identifier, sent=centre.clock(), msg_type=msg_type, scope="Restricted", references=cites, **more
        )
        await centre.push(cap)
        await centre.settle()
        return (await centre.stranger().open("/live?lang=en")).text

    await pushed(centre)
    shown = await follow("second", "alert-1", "Update", instruction="Police only: close the bridge.")
    assert "Tsunami" in shown and "The danger may not be over" in shown and "bridge" not in shown
    assert "No warnings are in force" in await follow("end", "second", "Cancel", infos=[])
