"""What the editor's form does to an alert, and what it catches."""

from datetime import timedelta

import pytest
from msgspec import structs

from broker.cap.reader import read_document
from broker.cap.validation import validate_cap
from broker.convert import convert_alert, load_profile
from broker.desk import new_drafts
from broker.desk.alert_form import edited, form_of, parts_of
from broker.desk.situation import read_alert
from broker.profile.guidance import suits
from broker.profile.vocabulary import ACTIONS, HAZARDS, PRIORITIES
from broker.service.config.console import Template
from broker.store import drafts
from tests.servers.daemon import ACCESS
from tests.support import SENT, area_xml, cap_xml, info_xml
from tests.web.console.people import FOLDER, WARNING, Centre

LATER = SENT + timedelta(hours=5)


async def saved(centre, editor):
    return read_alert((await centre.daemon.database.read(drafts.get, editor.key)).cap)


def changed(alert, profile, **changes):
    sheet = structs.replace(form_of(alert, parts_of(alert, profile)[0], profile), **changes)
    return edited(alert, 0, sheet, profile, {})


@pytest.mark.parametrize("name", ["lk", "jp"])
def test_the_converter_hears_exactly_what_was_chosen_whatever_was_chosen_before(name):
    profile = structs.replace(load_profile(name), terminals={})
    alert = new_drafts.from_template("flood", Template(), "Exercise", profile, SENT)
    alert = changed(alert, profile, drawn="7.3,81.8 5")
    for number, hazard in enumerate(HAZARDS * 2):
        priority, action = PRIORITIES[number % 4], ACTIONS[number % len(ACTIONS)]
        action = action if suits(action, hazard) else "evacuate"
        alert = changed(alert, profile, hazard=hazard, priority=priority, action=action)
        [warning] = (each.warning for each in convert_alert(alert, profile, formats=()).warnings)
        assert (warning.hazard, warning.priority, warning.action) == (hazard, priority, action)


def test_a_form_that_nobody_touched_changes_no_real_alert(shared):
    profile, count = load_profile("generic"), 0
    for path in sorted((shared / "corpus" / "cap").glob("*.xml"))[::3]:
        for alert in read_document(path.read_bytes()).alerts:
            for number, part in enumerate(parts_of(alert, profile)[:3]):
                sheet = form_of(alert, part, profile)
                assert (
                    edited(
                        alert, number, structs.replace(sheet, note=" ".join(sheet.note.split())), profile, {}
                    )
                    == alert
                ), path
                count += 1
    assert count > 15


async def test_priority_and_grades_follow_each_other_and_an_old_override_does_not_survive(centre):
    overrides = [("ews:priority", "Low"), ("ews:action", "avoid-coast"), ("Magnitude", "8.1")]
    duty1 = await centre.person("duty1")
    editor = await duty1.paste(cap_xml(parameters=overrides, expires=LATER).decode())
    assert dict(editor.fields("/edit")).items() >= {("priority", "Low"), ("action", "avoid-coast")}
    editor = await duty1.send(editor, "/edit", priority="High", action="evacuate-high-ground")
    [info] = (await saved(centre, editor)).infos
    assert (info.urgency, info.severity, info.certainty) == ("Expected", "Severe", "Observed")
    assert [each.name for each in info.parameters] == ["Magnitude"]
    editor = await duty1.send(editor, "/edit", urgency="Immediate", severity="Extreme")
    assert dict(editor.fields("/edit"))["priority"] == "Urgent"


async def test_places_names_shapes_times_and_a_translation_reach_the_cap(centre):
    duty1 = await centre.person("duty1")
    editor = await duty1.send(
        await duty1.paste(WARNING),
        "/edit",
        places=["LK-32", "LK-33"],
        named="Oluvil",
        drawn="7.3,81.8 25\n6,80 6,80.5 6.4, 80.2",
        onset="2026-03-04T18:00",
        instruction__si="පන්සලට යන්න.",
    )
    alert = await centre.cap((await centre.issue(editor)).key)
    english, sinhala = alert.infos
    assert [each.description for each in english.areas] == ["Matara", "Hambantota", "Oluvil", ""]
    assert english.areas[3].polygons == (((6, 80), (6, 80.5), (6.4, 80.2), (6, 80)),)
    assert english.areas[3].circles[0].radius_km == 25 and sinhala.areas == english.areas
    assert english.onset.isoformat() == "2026-03-04T18:00:00+05:30"
    assert {each.level for each in validate_cap(alert.original)} <= {"advice"}
    [warning] = convert_alert(alert, load_profile("lk")).warnings
    assert "පන්සලට යන්න" in next(
        t.text for t in warning.texts if (t.terminal, t.languages) == ("email", ("si",))
    )


async def test_one_part_of_an_issuer_s_alert_is_edited_and_the_rest_stays(centre):
    blocks = [
        info_xml(expires=LATER),
        info_xml(language="ta", expires=LATER),
        info_xml("Flood", severity="Severe", expires=LATER, areas=[area_xml("Galle", None)]),
    ]
    duty1, cap = await centre.person("duty1"), cap_xml(infos=blocks)
    editor = await duty1.send(await duty1.paste(cap.decode()), "/edit", go=1)
    assert "editing part 2" in editor.text
    editor = await duty1.send(editor, "/edit", places=["LK-31", "LK-32"])
    centre.clock.advance(minutes=3)
    before, after = read_alert(cap), await centre.cap((await centre.issue(editor, go=None)).key)
    assert after.infos[:2] == before.infos[:2] and len(after.infos[2].areas) == 2
    assert (after.sender, after.identifier, after.sent) == (before.sender, before.identifier, before.sent)


async def test_it_catches_what_would_embarrass_or_mislead(centre):
    duty1 = await centre.person("duty1")
    editor = await duty1.paste(WARNING)
    assert await duty1.findings(editor) == []
    no_words = dict.fromkeys(("headline__en", "description__en", "instruction__en"), "")
    for changes, wanted in [
        ({"expires": "2026-03-04T09:00"}, "Mend Its end is in the past"),
        ({"onset": "2026-03-06T09:00"}, "Mend It ends before it starts"),
        ({"expires": "2026-03-04T09:35"}, "Check It ends within ten minutes"),
        ({"expires": "2026-04-03T09:35"}, "Check It lasts for more than a week"),
        ({"onset": "2026-03-01T09:00"}, "Check Its start is more than a day ago"),
        ({"description__en": "Issued on December 11, 2006."}, "Check The words give a date in 2006"),
        ({"instruction__ta": "[[இடம்]]"}, "Mend Fill in or delete [[இடம்]]"),
        (
            {"instruction__en": "Go to [name of shelter]"},
            "Check “[name of shelter]” looks like a placeholder",
        ),
        ({"description__en": "This is only a test."}, "Check It will go out as REAL"),
        ({"headline__en": "Flood warning lifted"}, "Check 'Flood' says 'flood warning lifted'"),
        ({"places": "LK-31"}, "Check The headline names Matara"),
        (
            {"hazard": "landslide", **no_words, "headline__en": "Flood"},
            "Check The headline speaks of flood",
        ),
        (
            {"action": "shelter-low", "hazard": "tsunami", **no_words},
            "Mend That action would keep people",
        ),
        ({"places": None}, "Mend It has no area"),
        ({"places": None, "named": "Zzyx"}, "Mend “Zzyx” cannot be placed"),
        ({"named": "Zzyx"}, "Check “Zzyx” cannot be placed"),
        ({"scope": "Private", "audience": "police"}, "Check No output takes this"),
    ]:
        found = await duty1.findings(editor, **changes)
        assert len(found) == 1 and found[0].startswith(wanted), (changes, found)
    assert "not signed" in (await duty1.authenticate(editor, places=None)).text


async def test_a_field_that_cannot_be_read_saves_nothing_and_loses_nothing(centre):
    duty1 = await centre.person("duty1")
    editor = await duty1.paste(WARNING)
    bad = [{"drawn": each} for each in ("97,81 5", "7,81 nan", "7,81 8,81", "x")]
    bad += [
        {"expires": "soon"},
        {"onset": "0001-01-01T00:00"},
        {"facts": "ews:hazard = flood"},
        {"places": "FR-75"},
        {"replaces": "x"},
        {"part": 7},
    ]
    for changes in bad:
        answer = await duty1.send(editor, "/edit", instruction__en="Typed with care.", **changes)
        assert (
            answer.status == 400 and "Nothing is saved" in answer.text and "Typed with care." in answer.text
        ), changes
    assert (await centre.daemon.database.read(drafts.get, editor.key)).version == 1


async def test_templates_fill_the_form_and_a_centre_can_replace_them(centre):
    duty1 = await centre.person("duty1")
    page = await duty1.open("/console/new")
    editor, twice = [await duty1.send(page, "/new", hazard="tsunami", status="Test") for _ in range(2)]
    assert editor.key == twice.key
    assert dict(editor.fields("/edit")).items() >= {("priority", "Urgent"), ("expires", "2026-03-04T15:30")}
    [finding] = await duty1.findings(editor, places="LK")
    assert finding == "Mend Fill in or delete [[time, and set Starts to it]]."
    own = '[console.templates.fog]\npriority = "Low"\naction = "avoid-travel"\ninstruction = "Use lamps."'
    assert await centre.reload(ACCESS + FOLDER + own)
    fields = dict((await duty1.write(hazard="fog")).fields("/edit"))
    assert fields.items() >= {
        ("priority", "Low"),
        ("action", "avoid-travel"),
        ("instruction.en", "Use lamps."),
    }


async def test_a_profile_with_no_country_lists_the_places_of_the_one_chosen(tmp_path):
    async with Centre(tmp_path, ACCESS.replace('"lk"', '"generic"') + FOLDER) as centre:
        duty1 = await (await centre.staffed()).person("duty1")
        editor = await duty1.write(places=None, show="FJ")
        ground = (await duty1.open("/console/ground/FJ")).json()
        ids = [each["properties"]["id"] for each in ground["features"] if "id" in each["properties"]]
        assert {*ids, "FJ"} == set(editor.tree.xpath("//*[@name='places']/@value"))
        # Across the antimeridian, and not around the world.
        assert ground["bounds"][1][1] - ground["bounds"][0][1] < 15
        sent = await centre.issue(editor, places=ids[0])
        assert (await centre.get(f"/api/v1/alerts/{sent.key}")).json()["result"]["warnings"][0][
            "country"
        ] == "FJ"


async def test_the_preview_is_what_goes_out(centre):
    duty1 = await centre.person("duty1")
    editor = await duty1.paste(WARNING)
    answer = await duty1.preview(editor)
    shown = answer._replace(body=answer.json()["html"].encode())
    assert {each["properties"]["role"] for each in answer.json()["features"]} == {"area", "camf", "ews122"}
    sent = await centre.issue(editor)
    [warning] = (await centre.get(f"/api/v1/alerts/{sent.key}")).json()["result"]["warnings"]
    assert sorted(shown.all("//p[@class='words']")) == sorted(
        " ".join(t["text"].split()) for t in warning["texts"]
    )
    assert shown.all("//code") == [each["frame"] or each["bits"] for each in warning["messages"]]
    assert " of 130 characters" in shown.text


def test_a_packs_divisions_are_picked_from_the_list(lk_pack_profile):
    profile = structs.replace(load_profile(lk_pack_profile), terminals={})
    alert = new_drafts.from_template("landslide", Template(), "Exercise", profile, SENT)
    alert = changed(alert, profile, places=("PCODE:LK9112", "LK-31"))
    assert [area.description for area in alert.infos[0].areas] == ["Ratnapura division in Ratnapura", "Galle"]
    assert form_of(alert, parts_of(alert, profile)[0], profile).places == ("PCODE:LK9112", "LK-31")
    [converted] = convert_alert(alert, profile, formats=()).warnings
    assert [place.kind for place in converted.warning.places] == ["division", "district"]
