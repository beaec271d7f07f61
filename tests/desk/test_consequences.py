"""Before signing: who will be told, and the checks against what is in force and what an edit left behind."""

import asyncio
import re
from collections import Counter

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from broker.convert import load_profile
from broker.desk.alert_form import AlertForm, Words
from broker.desk.areas import pickable
from broker.desk.ground import change_of, grounds_of, shares_of_divisions
from broker.desk.situation import read_alert
from broker.desk.versions import stale_translations
from broker.text import sms
from tests.servers.daemon import ACCESS
from tests.support import area_xml, cap_xml
from tests.web.console.people import WARNING, Centre

PEOPLE = """name,phone,language,village,district
Temple,+447700900001,si,,Galle
School,+447700900002,ta,,Galle
Harbour,+447700900003,en,,Matara
Clinic,+447700900004,si,,Kandy
"""
OUTPUTS = """
[[outputs]]
name = "sms"
kind = "sms-http"
url = "{url}?to={{to}}&text={{text}}"
recipients = "people.csv"
country = "LK"
rate_per_second = 100

[[outputs]]
name = "qzss"
kind = "qzss-spool"
path = "qzss"
"""


@pytest.fixture
async def gateway(tmp_path):
    """A centre with a list and a satellite, and the texts that its SMS gateway got."""
    got = []

    async def take(request):
        got.append((request.query["to"], request.query["text"]))
        return web.Response(text="ok")

    app = web.Application()
    app.router.add_route("*", "/", take)
    (tmp_path / "people.csv").write_text(PEOPLE)
    async with (
        TestServer(app) as server,
        Centre(tmp_path, ACCESS + OUTPUTS.format(url=server.make_url("/"))) as centre,
    ):
        yield await centre.staffed(), got


async def test_the_review_counts_what_then_goes_out(gateway):
    centre, got = gateway
    duty1 = await centre.person("duty1")
    editor = await duty1.paste(WARNING)
    texts, satellite = (await duty1.authenticate(editor)).all("//ul[@class='reach']/li")
    first = await (await centre.person("chief1")).approve(editor.key)
    await centre.settle()
    parts = sum(sms.measure(text).parts for _, text in got)
    assert len(got) == 3 and f"tells 3 people in 3 messages, {parts} SMS parts, taking about 1 s" in texts
    assert "Galle 2, Matara 1" in texts and "Sinhala 1" in texts and "Tamil 1" in texts
    on_air = len(list((centre.folder / "qzss").glob("*.camf.*.json")))
    assert f"broadcasts {on_air} camf message" in satellite and f"every {4 * on_air} s" in satellite

    got.clear()
    editor = await duty1.send(await duty1.open(first.path), "/follow", kind="update")
    review = await duty1.authenticate(editor, places=["LK-31", "LK-21"], headline__en="Flood warning")
    assert review.all("//*[@id='forecast']/p") == ["Adds Kandy.", "Drops Matara."]
    assert (
        "Added 1 person: Clinic, Kandy" in review.text and "Dropped 1 person: Harbour, Matara" in review.text
    )
    assert "2 people will be sent nothing" in review.text
    assert review.all("//*[@id='updates']//del")[0] == "Matara"
    assert "Clinic" not in (await (await centre.person("watch1")).open(review.path)).text
    await (await centre.person("chief1")).approve(editor.key)
    await centre.settle()
    assert Counter(number[-1] for number, _ in got) == {"3": 1, "4": 1}


async def test_a_long_list_is_estimated_from_those_in_the_area_so_a_small_district_is_exact(
    gateway, monkeypatch
):
    centre, _ = gateway
    monkeypatch.setattr("broker.desk.forecast.MOST_PLANNED", 200)
    rows = (f"P{n},+4477009{n:05},si,,{'Matara' if n % 4 else 'Galle'}\n" for n in range(100, 1100))
    (centre.folder / "people.csv").write_text(PEOPLE + "".join(rows))
    await centre.restart()
    duty1 = await centre.person("duty1")
    review = await duty1.authenticate(await duty1.paste(WARNING))
    assert "tells about 1,003 people" in review.text
    assert int(re.search(r"Matara (\d+), Galle", review.text)[1]) == pytest.approx(751, rel=0.1)
    assert "tells 1 person" in (await duty1.authenticate(await duty1.write(places="LK-21"))).text


async def test_a_private_draft_counts_only_those_whom_it_addresses(gateway):
    centre, _ = gateway
    config = centre.config_file.read_text()
    centre.config_file.write_text(config.replace('country = "LK"', 'country = "LK"\nscopes = ["Private"]'))
    await centre.restart()
    duty1 = await centre.person("duty1")
    review = await duty1.authenticate(await duty1.paste(WARNING), scope="Private", audience="+447700900003")
    assert "tells 1 person" in review.text


async def test_a_shape_at_sea_or_written_backwards_and_a_start_in_utc_are_caught(centre):
    duty1 = await centre.person("duty1")
    editor = await duty1.paste(WARNING)
    for changes, wanted in [
        ({"drawn": "5,84 20"}, "km outside the country"),
        ({"drawn": "81.8,7.3 25"}, "Mend The shape 81.8,7.3 25 has longitude before latitude"),
        (
            {"onset": "2026-03-04T04:00"},
            "Its start is in the past. Times here are Asia/Colombo time: 04:00 UTC is 09:30",
        ),
        (
            {"action": "all-clear", "headline__en": "", "description__en": "", "instruction__en": ""},
            "no such warning is in force",
        ),
    ]:
        found = await duty1.findings(editor, **changes)
        assert len(found) == 1 and wanted in found[0], (changes, found)
    assert await duty1.findings(editor, drawn="7.3,81.95 25", onset="2026-03-04T09:15") == []


async def test_a_real_warning_from_the_placeholder_sender_is_queried(centre):
    duty1 = await centre.person("duty1")
    assert (await centre.cap((await centre.issue(await duty1.write())).key)).sender == "duty@centre.example"
    config = centre.config_file.read_text().replace('sender = "duty@centre.example"', "")
    centre.config_file.write_text(config)
    await centre.restart()
    [doubt] = await duty1.findings(await duty1.paste(WARNING))
    assert "placeholder monitor@ews-broker.invalid" in doubt
    assert await duty1.findings(await duty1.write("Exercise", places="LK-21")) == []


async def test_words_that_an_edit_left_behind_are_caught(centre):
    duty1 = await centre.person("duty1")
    editor = await duty1.write(
        instruction__en="Go to the school.", instruction__si="පාසලට යන්න.", instruction__ta="பள்ளிக்குச் செல்லுங்கள்."
    )
    assert await duty1.findings(editor) == []
    editor = await duty1.send(await duty1.open((await centre.issue(editor)).path), "/follow", kind="update")
    editor = await duty1.send(editor, "/edit", instruction__en="The school is unsafe.")
    assert "The instruction was changed, but not in Sinhala and Tamil" in " ".join(
        await duty1.findings(editor)
    )
    assert "but not in" not in " ".join(
        await duty1.findings(editor, instruction__si="", instruction__ta="பள்ளி பாதுகாப்பற்றது.")
    )

    editor = await duty1.write(hazard="landslide", description__en="")
    [doubt] = await duty1.findings(editor, hazard="tsunami", action="evacuate-high-ground")
    assert "Leave at once if the ground cracks" in doubt and "written for landslide" in doubt


@pytest.mark.parametrize(
    ("steps", "stale"),
    [
        (["a--", "ab-", "abc"], ""),
        (["abc", "xbc", "xyc"], "ta"),
        (["abc", "ayc", "xyc", "xyz"], ""),
        (["abc", "xbc", "xyc", "wyc", "wyz"], "si"),
        (["abc", "ab-"], ""),
        (["abc", "-bc"], "si ta"),
    ],
)
def test_a_translation_is_stale_until_it_has_followed_the_last_change(steps, stale):
    history = [
        AlertForm(
            words={
                code: Words(instruction=text.strip("-"))
                for code, text in zip(("en", "si", "ta"), step, strict=True)
            }
        )
        for step in steps
    ]
    assert dict(stale_translations(history)).get("instruction", []) == stale.split()


def test_only_ground_that_is_really_lost_counts_as_dropped():
    profile = load_profile("lk")

    def ground(*names):
        return grounds_of(read_alert(cap_xml(areas=[area_xml(each, None) for each in names])), profile)

    districts = [place.name for place in pickable("LK").values()][:-1]
    assert change_of(ground(*districts[:14]), ground("Sri Lanka"), profile).dropped == []
    assert change_of(ground("Galle", "Zzyx"), ground("Galle", "Kandy"), profile).dropped == []
    assert change_of(ground("Galle", "Matara"), ground("Southern Province"), profile).added == ["Hambantota"]
    assert change_of(ground("Coastal areas of Galle"), ground("Galle"), profile).dropped == []
    at_sea = grounds_of(read_alert(cap_xml(areas=[area_xml("Sea", None, circle="5,80 40")])), profile)
    assert change_of(at_sea, ground("Sri Lanka"), profile).dropped == ["an area at sea or abroad"]
    for lost in districts[::6]:
        change = change_of(ground(*districts), ground(*(each for each in districts if each != lost)), profile)
        assert (change.added, change.dropped) == ([], [lost])


def test_a_pack_s_outlines_do_not_make_the_neighbours_look_dropped_or_warned(lk_pack_profile):
    profile = load_profile(str(lk_pack_profile))

    def ground(*names):
        return grounds_of(read_alert(cap_xml(areas=[area_xml(each, None) for each in names])), profile)

    assert change_of(ground("Galle", "Matara"), ground("Galle"), profile).dropped == ["Matara"]
    change = change_of(ground("Doluwa division"), ground("Neluwa division"), profile)
    assert (change.added, change.dropped) == (["Neluwa division"], ["Doluwa division"])
    shares = shares_of_divisions(ground("Doluwa division")[0].shape, "LK", profile)
    names = {pickable("LK", profile.places)[id].name: is_whole for id, is_whole in shares.items()}
    assert names == {"Kandy": False, "Doluwa": True}


async def test_a_second_alert_written_before_the_first_went_out_is_not_sent_beside_it_unawares(centre):
    duty1, chief1 = await centre.person("duty1"), await centre.person("chief1")
    first = await duty1.authenticate(await duty1.write())
    second = await duty1.write(headline__en="Another flash flood")
    assert "has not gone out yet" in " ".join(await duty1.findings(second))
    review = await chief1.open((await duty1.authenticate(second)).path)
    await chief1.approve(first.key)
    refused = await chief1.send(review, "/approve", real="yes")
    assert "New since it was authenticated" in refused.text and "will stay in force" in refused.text
    await centre.settle()
    editor = await duty1.open(second.path)
    [identifier] = editor.tree.xpath("//*[@name='replaces']/@value")
    assert await duty1.findings(editor, replaces=identifier) == []
    await centre.issue(editor, replaces=identifier)
    assert [bool(each.replaced_by) for each in await centre.alerts()] == [False, True]


async def test_safety_rule_11_of_two_updates_the_one_approved_last_cannot_undo_the_other_unread(centre):
    duty1 = await centre.person("duty1")
    first = await centre.issue(await duty1.write())
    older = await duty1.authenticate(
        await duty1.send(await duty1.open(first.path), "/follow", kind="update"), priority="Urgent"
    )
    [identifier] = [each.identifier for each in await centre.alerts()]
    newer = await duty1.authenticate(await duty1.write(places=["LK-31", "LK-21"], replaces=identifier))
    chiefs = [await centre.person(name) for name in ("chief1", "chief2")]
    page = await chiefs[0].open(older.path)
    centre.clock.advance(minutes=1)
    await chiefs[1].approve(newer.key)
    centre.clock.advance(minutes=1)
    refused = await chiefs[0].send(page, "/approve", real="yes")
    assert "has gone out since this was begun" in refused.text and "This drops Kandy" in refused.text
    assert not refused.all("//button[contains(., 'Approve')]") and len(await centre.alerts()) == 2


async def test_two_rival_drafts_approved_at_the_same_moment_do_not_both_go_out(centre):
    duty1 = await centre.person("duty1")
    editors = [await duty1.write(headline__en=f"Flash flood {number}") for number in range(2)]
    # The later is signed first, so that neither signature has seen the other draft.
    paths = [(await duty1.authenticate(each)).path for each in reversed(editors)]
    chiefs = [await centre.person(name) for name in ("chief1", "chief2")]
    pages = [await chief.open(path) for chief, path in zip(chiefs, paths, strict=True)]
    seen = [page.tree.xpath("//*[@name='seen']/@value") for page in pages]
    await asyncio.gather(
        *(c.send(p, "/approve", real="yes", seen=[]) for c, p in zip(chiefs, pages, strict=True))
    )
    assert [len(each) for each in seen] == [1, 0] and len(await centre.alerts()) == 1
