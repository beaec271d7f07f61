import json
from datetime import timedelta

import pytest
from msgspec.structs import replace

from broker.geo.places import gazetteer
from broker.outputs.recipients.audience import Audience
from broker.outputs.recipients.texts import RecipientText
from tests.bulletin.levels.packs import write_profile
from tests.outputs.support import EAST, SOUTH, cancel_of, routed
from tests.support import ROOT, SENT, area_xml, info_xml

NOWHERE = area_xml("The lower valley", polygon=None)


@pytest.fixture
def audience(tmp_path):
    def audience(*rows, channel="sms"):
        """Each row is name,language,terminal,village,district,lat,lon. The name decides the number."""
        lines = [f"+4477009{sum(row.partition(',')[0].encode()):05},{row}" for row in rows]
        path = tmp_path / "list.csv"
        path.write_text("\n".join(["phone,name,language,terminal,village,district,lat,lon", *lines]))
        return Audience(path, channel, None)

    return audience


def told(outbound_messages):
    found = {}
    for outbound in outbound_messages:
        found.setdefault(RecipientText.of(outbound).to.name, []).append(RecipientText.of(outbound).text)
    return found


def stored(outbound_messages):
    return [replace(each, payload=json.loads(json.dumps(each.payload))) for each in outbound_messages]


@pytest.mark.parametrize(
    ("place", "reached"),
    [
        (",Ampara,,", True),
        (",Eastern Province,,", True),
        (",LK-52,,", True),
        (",Galle,,", False),
        (",Galle / Ampara,,", True),
        (",,7.2,81.8", True),
        (",,6.0,80.2", False),
        # A position is finer than a district, and an unknown village falls back on its district.
        (",Ampara,6.75,81.81", False),
        ("Unlisted village,Galle,,", False),
        # Nobody is left out for a gap or a slip in their row.
        (",,,", True),
        ("Unlisted village,,,", True),
        ("Gallle,,,", True),
        ("Galle,Ampara,,", True),
        (",,81.8,7.2", True),
        (",Ampara,6.0,80.2", True),
    ],
)
def test_whoever_cannot_be_ruled_out_of_the_area_is_told(audience, place, reached):
    assert bool(audience(f"a,en,,{place}").plan(routed(), [])) is reached


def test_a_warning_for_a_named_district_does_not_spill_into_its_neighbours(audience):
    named = routed(areas=(area_xml("Batticaloa", polygon=None),))
    people = audience("in,en,,,Batticaloa", "next,en,,,Ampara", "province,en,,,Eastern Province")
    assert set(told(people.plan(named, []))) == {"in", "province"}


@pytest.mark.parametrize(
    ("area", "reached"),
    [
        ("Coastal areas of Sri Lanka", {"shore", "district", "next"}),
        ("The coast of Matara", {"shore", "district"}),
        ("Kandy and the coast of Matara", {"shore", "district", "kandy"}),
    ],
)
def test_a_warning_for_a_coast_follows_the_strip(audience, area, reached):
    people = audience(
        "shore,en,,,Matara,5.95,80.54",
        "hills,en,,,Matara,6.34,80.56",
        "district,en,,,Matara",
        "next,en,,,Galle",
        "kandy,en,,,Kandy",
    )
    assert set(told(people.plan(routed(areas=(area_xml(area, polygon=None),)), []))) == reached


def test_a_drawn_area_just_off_the_coarse_coast_reaches_the_district(audience):
    [ampara] = [each for each in gazetteer.divisions("LK") if each.name == "Ampara"]
    lon, lat = max(gazetteer.outline(ampara).geometry.convex_hull.exterior.coords)
    offshore = routed(areas=(area_xml("Reef", polygon=None, circle=f"{lat},{lon + 0.006} 0.1"),))
    assert not offshore.result.warnings[0].warning.shape.intersects(gazetteer.outline(ampara))
    assert set(told(audience("a,en,,,Ampara").plan(offshore, []))) == {"a"}


def test_safety_rule_3_a_warning_with_no_area_is_not_spread_over_the_list(audience):
    people = audience("officer,en", "village,en,,,Galle")
    assert set(told(people.plan(routed(areas=(NOWHERE,)), []))) == {"officer"}


@pytest.mark.parametrize(
    ("language", "expected"),
    [("Tamil", ["ta"]), ("si/en", ["si", "en"]), ("", ["si", "ta", "en"]), ("Thai", ["si", "ta", "en"])],
)
def test_a_recipient_gets_their_languages_or_else_all(audience, language, expected):
    outbound_messages = audience(f"a,{language}").plan(routed(), [])
    assert [RecipientText.of(each).languages[0] for each in outbound_messages] == expected
    assert len({each.part for each in outbound_messages}) == len(expected)


@pytest.mark.parametrize(
    ("asked", "used"), [("DEWN", "dewn"), ("", "sms"), ("dwen", "sms"), ("voice", "sms")]
)
def test_a_terminal_that_cannot_be_used_gives_way_to_the_usual_one(audience, asked, used):
    assert [each.terminal for each in audience(f"a,en,{asked}").plan(routed(), [])] == [used]


def test_a_profile_without_the_terminal_still_gives_a_text(audience):
    bare = replace(routed(), profile=replace(routed().profile, terminals={}))
    assert "Tsunami" in told(audience("a,en").plan(bare, []))["a"][0]


def test_text_terminals_are_not_rung(audience):
    people = audience("rung,en,voice", "blank,en", "texted,en,dewn", channel="voice")
    assert set(told(people.plan(routed(), []))) == {"rung", "blank"}


def test_someone_listed_twice_is_told_once(audience):
    assert len(audience("a,en,,,Ampara", "a,en,,,Batticaloa").plan(routed(), [])) == 1


def flood(area):
    return info_xml("Flood", response="Prepare", urgency="Expected", severity="Moderate", areas=[area])


def test_each_warning_goes_to_its_own_area_and_the_most_pressing_first(audience):
    both = routed(infos=(flood(SOUTH), info_xml(areas=[EAST])))
    texts = told(audience("all,en", "south,en,,,Galle").plan(both, []))
    assert ["Tsunami" in each for each in texts["all"]] == [True, False]
    assert ["Flood" in each for each in texts["south"]] == [True]


def test_an_update_tells_those_whom_it_drops(audience):
    people = audience("east,en,,,Ampara", "south,en,,,Galle", "north,en,,,Jaffna")
    moved = routed("u1", follows=routed(), areas=(SOUTH,))
    texts = told(people.plan(moved, stored(people.plan(routed(), []))))
    assert set(texts) == {"east", "south"}
    assert "no longer applies" in texts["east"][0]
    assert "Evacuate" in texts["south"][0]


def test_an_update_that_drops_one_of_two_hazards_says_which(audience):
    people, first = audience("a,en,,,Ampara"), routed(infos=(flood(EAST), info_xml()))
    texts = told(people.plan(routed("u1", follows=first), stored(people.plan(first, []))))["a"]
    assert [("Flood" in each, "no longer" in each) for each in texts] == [(False, False), (True, True)]


def test_an_update_whose_area_is_unknown_tells_nobody_that_they_are_safe(audience):
    people = audience("a,en,,,Ampara")
    vague = routed("u1", follows=routed(), areas=(NOWHERE, SOUTH))
    [text] = told(people.plan(vague, stored(people.plan(routed(), []))))["a"]
    assert "Evacuate" in text


def test_an_update_that_this_outputs_filter_emptied_still_reaches_those_told(audience):
    people, moved = audience("a,en,,,Ampara"), routed("u1", follows=routed(), areas=(SOUTH,))
    emptied = replace(moved, result=replace(moved.result, warnings=()))
    assert "no longer applies" in told(people.plan(emptied, stored(people.plan(routed(), []))))["a"][0]


def test_someone_who_left_the_list_hears_how_the_alert_ends(audience):
    earlier = stored(audience("gone,en,dewn,,Ampara").plan(routed(), []))
    people = audience("other,en,,,Jaffna")
    for later, words in [
        (cancel_of(routed()), "CANCELLED"),
        (routed("u1", follows=routed(), areas=(SOUTH,)), "no longer"),
        (routed("u2", follows=routed()), "high ground"),
    ]:
        [outbound] = people.plan(later, earlier)
        assert (outbound.recipient, outbound.terminal) == (earlier[0].recipient, "dewn")
        assert words in RecipientText.of(outbound).text


def test_a_cancel_goes_to_nobody_who_never_had_the_alert(audience):
    assert audience("a,en").plan(cancel_of(routed()), []) == []


def test_the_fingerprint_changes_only_with_what_the_recipient_is_told(audience):
    people = audience("a,en")
    [first] = people.plan(routed(), [])
    [same] = people.plan(routed("u1", follows=routed()), [first])
    [other] = people.plan(routed("u2", follows=routed(), response="Prepare"), [first])
    assert first.part == same.part == other.part
    assert first.fingerprint == same.fingerprint != other.fingerprint


def test_safety_rule_2_the_end_of_a_drill_is_marked_as_a_drill(audience):
    people, drill = audience("a,en,,,Ampara"), routed(status="Exercise")
    earlier = people.plan(drill, [])
    moved = routed("u1", follows=drill, status="Exercise", event="Flood", areas=(SOUTH,))
    for outbound in [*earlier, *people.plan(moved, earlier)]:
        assert RecipientText.of(outbound).text.startswith(("EXERCISE", "DRILL"))


def test_safety_rule_4_a_link_is_added_only_if_it_fits_whole(audience):
    letter = RecipientText.of(audience("a,en,dewn").plan(routed(), [])[0])
    short = replace(letter, text="x" * 100, briefer="")
    link = "https://example.org/a/1234567"
    assert short.with_link(link) == f"{short.text} {link}"
    assert len(short.with_link(link)) == 130
    assert short.with_link(link + "8") == short.text


def test_the_example_list_serves_every_channel():
    path = ROOT / "config/recipients.example.csv"
    reached = {
        kind: set(told(Audience(path, kind, "LK").plan(routed(), []))) for kind in ("sms", "email", "voice")
    }
    assert "Village guardian" in reached["sms"] - reached["email"] - reached["voice"]
    assert all("Duty officer" in each and "Harbour office" not in each for each in reached.values())


def test_safety_rule_8_each_text_expires_with_its_own_warning(audience):
    brief = info_xml("Flood", expires=SENT + timedelta(hours=1))
    outbound_messages = audience("a,en").plan(routed(infos=(brief, info_xml())), [])
    hours = {
        RecipientText.of(each).hazard: (each.expires - SENT) / timedelta(hours=1)
        for each in outbound_messages
    }
    assert hours == {"flood": 1, "tsunami": 3}


def test_a_name_that_two_places_share_is_the_one_in_the_rows_district(audience, tmp_path):
    divisions = {"Galle": ["Habaraduwa", "Baddegama", "Neluwa"], "Ampara": ["Neluwa", "Uhana"]}
    profile = str(write_profile(tmp_path, "LK", divisions))
    listed = audience("Hill,en,,Neluwa,Galle,,", "East,en,,Neluwa,Ampara,,", "Unsure,en,,Neluwa,Matara,,")

    def warned(description):
        alert = routed(areas=[area_xml(description, polygon=None)], profile=profile)
        return set(told(listed.plan(alert, [])))

    assert warned("Habaraduwa, Galle") == set()
    assert warned("Neluwa, Galle") == {"Hill"}
    assert warned("Matara District") == {"Unsure"}
