"""Prose as agencies lay it out: keys, broken lines, validity, floods, coasts and amounts."""

from datetime import datetime

import pytest

from broker.bulletin.mail import read_mail
from broker.cap.model import NamedValue
from tests.bulletin.support import areas, codes, draft, values
from tests.bulletin.test_issuers import EXPECTED

HEAD = "Advisory for Heavy Rain\nIssued at 08.00 a.m. 3 March 2026"
RAIN = "Heavy showers are likely in Kandy and Matale districts."


def parameters(drafted):
    return {each.name: each.value for each in drafted.alert.infos[0].parameters}


@pytest.mark.parametrize(
    "key",
    [
        "Colour: -Red Warning (Take action)\n\nColour: -Green Threat is over",
        "Legend\nGreen - the danger has passed\nYellow - be aware\nRed - evacuate",
        "Red = warning; Amber = advisory; Green = threat is over",
        "Color: Red Warning Color: Amber Advisory Color: Green All clear",
        "* Note: green means that the threat is over.",
        "Colour: Amber\n\nPage 1\n\nColour: -Green Threat is over",
        "RED\nWARNING\nGREEN\nTHREAT IS OVER",
    ],
)
@pytest.mark.parametrize("layout", ["{key}\n\n{head}\n\n{rain}", "{head}\n\n{rain}\n\n{key}"])
def test_a_colour_key_is_not_the_warning(key, layout):
    drafted = draft(layout.format(key=key, head=HEAD, rain=RAIN))
    assert (areas(drafted), drafted.priority) == (["Kandy", "Matale"], "Medium")
    assert drafted.action == draft(f"{HEAD}\n\n{RAIN}").action


def test_colours_that_report_something_are_no_key():
    assert draft("Flood bulletin\n\nRed warning cancelled.\nAmber warning cancelled.").action == "all-clear"
    assert draft("Flood bulletin\n\nColour: Green\nThe threat is over.").action == "all-clear"


def test_the_bulletins_own_colour_raises_it_or_raises_a_doubt():
    assert draft(f"COLOR: Red {HEAD}\n\n{RAIN}").priority == "High"
    green = draft(f"{HEAD}\nColour: Green\n\n{RAIN}")
    assert green.priority == "Medium" and "colour-doubt" in codes(green)


def test_a_scale_gives_neither_the_hazard_nor_an_amount():
    scale = "Rain intensity (mm): light rain <25, moderate rain 25-50, heavy rain 50 or more"
    drafted = draft(f"{scale}\n\nLightning is likely in Kandy district.")
    assert (drafted.hazard, parameters(drafted)) == ("lightning", {})


@pytest.mark.parametrize(
    "text",
    [
        "Advisory for Heavy Rain Issued by the Forecast Desk Issued at 8.00 a.m. PLEASE BE AWARE! " + RAIN,
        "Warning for Deep Depression over Southeast Bay of Bengal\n\n" + RAIN,
        f"{HEAD}\n\nHeavy showers are likely at times in\n\nKandy and\n\nMatale districts.",
        f"{HEAD}\n\nFor the Kandy and Matale\n\ndistricts.\n\nHeavy showers are likely.",
    ],
)
def test_lines_may_be_broken_or_run_together(text):
    drafted = draft(text)
    assert areas(drafted) == ["Kandy", "Matale"]
    original = read_mail(text.encode()).text
    assert [original[each.start : each.end] for each in drafted.evidence if each.field == "place"] == [
        "Kandy",
        "Matale",
    ]


@pytest.mark.parametrize(
    ("words", "issuer"),
    [
        ("According to the Department of Meteorology, rain will go on.", None),
        (
            "The Weather Service has forecast rain.\n\nDirector\nIrrigation Department",
            "Irrigation Department",
        ),
        ("Source: Japan Meteorological Agency\nIssued by the Flood Control Room", "Flood Control Room"),
        ("The Irrigation Department has opened the gates.", "Irrigation Department"),
    ],
)
def test_the_issuer_is_not_an_agency_that_is_only_mentioned(words, issuer):
    assert values(draft(f"Flood warning for Galle\n\n{words}")).get("issuer") == issuer


@pytest.mark.parametrize(
    ("words", "end"),
    [
        ("Valid until 04.00 p.m. 4th March 2026", "04T16:00"),
        ("Valid for next 36hours.", "04T20:00"),
        ("Validity: 2 days", "05T08:00"),
        ("Forecast for the next 12 hours", "03T20:00"),
        ("Validity period: From 10:00 hrs on 03.03.2026 to 10:00 hrs on 05.03.2026", "05T10:00"),
        ("Valid from 2.00 p.m. to 11.00 p.m.", "03T23:00"),
        ("Valid until midnight.", "03T23:59:59"),
        ("Valid until Thursday 5 March.", "05T23:59:59"),
    ],
)
def test_validity_is_read_in_its_local_forms(words, end):
    drafted = draft(f"{HEAD}\n{words}\n\n{RAIN}")
    assert drafted.alert.infos[0].expires == datetime.fromisoformat(f"2026-03-{end}+05:30")
    assert "validity-unread" not in codes(drafted)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("Owing to heavy rain in Ratnapura district, floods are likely in Kalutara.", ["Kalutara"]),
        ("Floods are likely in Kalutara due to rain in the upper reaches in Ratnapura.", ["Kalutara"]),
        ("Following rain in Galle and Kandy, floods are likely in Galle.", ["Galle"]),
        ("Floods are likely due to heavy rain in Galle district.", ["Galle"]),
        ("Due to heavy rain in Kandy, Galle and Matara may be flooded.", ["Kandy", "Galle", "Matara"]),
        ("Floods are likely in the upper catchment in Ratnapura.", ["Ratnapura"]),
        (
            "Floods are likely in the Matara and Thihagoda DS Divisions.",
            ["Matara DS division", "Thihagoda DS division"],
        ),
    ],
)
def test_a_flood_warns_the_places_downstream(words, expected):
    drafted = draft(f"Flood warning\n\n{words}")
    assert areas(drafted) == expected
    is_left_out = any(name in words and name not in expected for name in ("Ratnapura", "Kandy"))
    assert ("place-upstream" in codes(drafted)) == is_left_out


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (
            "The seas off the coast from Puttalam to Galle via Colombo will be rough.",
            ["Sea areas off the coast from Puttalam to Galle via Colombo"],
        ),
        (
            "High waves may reach the coast from Colombo to Galle and from Trincomalee to Pottuvil.",
            ["the coast from Colombo to Galle", "the coast from Trincomalee to Pottuvil"],
        ),
        ("Rough seas are likely in the sea areas around the island.", ["Sea areas around Sri Lanka"]),
        ("High waves are likely on the coast of Matara district.", ["Coastal areas of Matara"]),
    ],
)
def test_coasts_and_seas_are_areas_that_can_be_placed(words, expected):
    drafted = draft(f"Advisory for high waves\n\n{words}")
    assert areas(drafted) == expected and not codes(drafted) & {"place-unknown", "place-unjudged"}


@pytest.mark.parametrize(
    ("words", "name", "value"),
    [
        (
            "Showers above 75mm are likely, and falls of over 150 mm in places.",
            "Precipitation",
            "above 150 mm",
        ),
        ("10-20 cm of rain is expected.", "Precipitation", "100-200 mm"),
        ("Rainfall of 210 mm was recorded, and more is likely.", "Precipitation", None),
        ("Winds of (50-60) kmph are likely.", "WindSpeed", "50-60 km/h"),
        ("Winds may exceed 30 knots.", "WindSpeed", "above 56 km/h"),
        ("Waves of 2.0 to 2.5 metres are expected.", "predictedWaveHeight", "2-2.5 m"),
        ("Waves of more than 3 m are expected.", "predictedWaveHeight", "above 3 m"),
        ("The water level at the bridge is 10 ft.", "RiverLevel", "3.05 m"),
        ("The water level has risen by 2 m.", "RiverLevel", None),
    ],
)
def test_amounts_become_parameters_with_their_range(words, name, value):
    assert parameters(draft(f"{HEAD}\n\n{RAIN} {words}")).get(name) == value


@pytest.mark.parametrize(
    ("words", "code"),
    [
        ("Valid until the second Poya day.", "validity-unread"),
        ("Station  Reading  Trend\nUpper weir  4.1  up\nLower weir  2.2  up", "table-unread"),
        ("Also Walapane and Hanguranketha divisions.", "list-unread"),
        ("This also applies to Badulla.", "place-unjudged"),
        ("Showers are likely elsewhere too.", "place-unjudged"),
    ],
)
def test_what_is_seen_and_not_used_is_pointed_out(words, code):
    assert code not in codes(draft(f"{HEAD}\n\n{RAIN}"))
    assert code in codes(draft(f"{HEAD}\n\n{RAIN}\n\n{words}"))


def tsunami(threat, rows=None):
    rows = rows or (
        "SABANG         INDONESIA    5.9N  95.3E   0345 03/03\n"
        "DONDRA HEAD    SRI LANKA    5.9N  80.6E   0512 03/03\n"
        "TRINCOMALEE    SRI LANKA    8.7N  81.3E   0504 03/03\n"
    )
    return (
        "TSUNAMI MESSAGE NUMBER 2\nPACIFIC TSUNAMI WARNING CENTER\n0320 UTC TUE MAR 3 2026\n\n"
        "* MAGNITUDE 8.8\n* COORDINATES 3.1 NORTH 94.2 EAST\n\n"
        f"* {threat}\n\nLOCATION       REGION       COORDINATES   ETA(UTC)\n{rows}"
    )


WITHIN = "HAZARDOUS TSUNAMI WAVES ARE POSSIBLE WITHIN {} KM OF THE EPICENTER"


@pytest.mark.parametrize(
    ("threat", "priority", "is_doubt"),
    [
        (
            "TSUNAMI WAVES REACHING 1 TO 3 METERS ARE POSSIBLE ALONG SOME COASTS OF SRI LANKA.",
            "Urgent",
            False,
        ),
        ("HAZARDOUS TSUNAMI WAVES ARE FORECAST FOR SOME COASTS.", "Urgent", False),
        (WITHIN.format(3000) + ".", "Urgent", False),
        (WITHIN.format(1000) + " ALONG THE COASTS OF INDONESIA AND SRI LANKA.", "Urgent", True),
        (WITHIN.format(1000) + ".", "Low", True),
        (WITHIN.format(300) + " ALONG THE COASTS OF INDONESIA.", "Low", True),
    ],
)
def test_a_table_of_arrivals_gives_the_coast_and_the_local_onset(threat, priority, is_doubt):
    drafted = draft(tsunami(threat))
    info = drafted.alert.infos[0]
    assert (areas(drafted), info.areas[0].circles) == (["Coastal areas of Sri Lanka"], ())
    assert (info.onset.isoformat(), drafted.priority) == ("2026-03-03T10:34:00+05:30", priority)
    assert info.headline.startswith("Tsunami warning") == (priority == "Urgent")
    assert "Trincomalee 10:34, Dondra Head 10:42" in info.description
    assert ("arrival-doubt" in codes(drafted)) == is_doubt and "place-unjudged" not in codes(drafted)


def test_a_row_with_no_country_is_known_by_its_position():
    rows = "SRI LANKA   DONDRA HEAD   5.9N  80.6E   0512Z 03 MAR\n"
    rows += "            OKANDA        6.6N  81.8E   0458Z 03 MAR\n"
    drafted = draft(tsunami("HAZARDOUS TSUNAMI WAVES ARE POSSIBLE FOR SRI LANKA.", rows))
    assert drafted.alert.infos[0].onset.isoformat() == "2026-03-03T10:28:00+05:30"


def test_an_arrival_time_does_not_turn_no_threat_into_a_warning():
    drafted = draft(tsunami("TSUNAMI WAVES ARE FORECAST TO BE LESS THAN 0.3 METERS FOR SRI LANKA."))
    assert (drafted.action, drafted.alert.infos[0].onset) == ("none", None)


def test_with_a_pack_a_division_has_its_own_code_and_does_not_warn_its_district(lk_pack_profile):
    words = "Floods are likely in the Colombo and Kaduwela DS Divisions of Colombo district."
    drafted = draft(f"Flood warning\n\n{words}", str(lk_pack_profile))
    assert [(each.description, *each.geocodes) for each in drafted.alert.infos[0].areas] == [
        ("Colombo, Colombo District", NamedValue("PCODE", "LK1103")),
        ("Kaduwela, Colombo District", NamedValue("PCODE", "LK1109")),
    ]
    assert "place-unjudged" not in codes(drafted)


@pytest.mark.parametrize("name", EXPECTED["weather"])
def test_sri_lankas_weather_bulletins_are_read_as_labelled(shared, name):
    expected = EXPECTED["weather"][name]
    drafted = draft(shared / "bulletins" / f"lk-met-{name}.txt")
    read = values(drafted) | parameters(drafted) | {"areas": areas(drafted)}
    assert {key: read.get(key) for key in expected} == expected


@pytest.mark.parametrize(
    ("sentence", "is_onset"),
    [
        ("First waves are expected at 10:45.", True),
        ("The first wave is due at 10:45.", True),
        ("The tsunami is expected around 10:45 today.", True),
        ("Expected time of arrival: 10:45.", True),
        ("ETA 10:45.", True),
        ("High tide is expected at 10:45.", False),
        ("The next bulletin is expected at 10:45.", False),
    ],
)
def test_a_tsunami_starts_when_its_first_wave_is_expected(sentence, is_onset):
    head = "TSUNAMI WARNING\nIssued at 10:00 on 3 March 2026"
    warning = "A tsunami warning is in force for the coastal areas of Galle and Matara districts."
    text = f"{head}\n\n{warning} {sentence}"
    [info] = draft(text, now=datetime.fromisoformat("2026-03-03T10:05+05:30")).alert.infos
    assert (info.onset and f"{info.onset:%H:%M}") == ("10:45" if is_onset else None)
    assert info.headline == "Tsunami warning for coastal areas of Galle and Matara"
