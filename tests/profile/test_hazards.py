import pytest

from broker import load_profile
from broker.cap.model import Info, NamedValue
from broker.profile import hazards, words
from broker.profile.vocabulary import HAZARDS

# Model-labelled.
EVENTS = {
    "tsunami": [
        "TSUNAMI WARNING",
        "Earthquake and tsunami",
        "Earthquake, risk of a tsunami",
        "Not a drill: tsunami",
        "Alerta de maremoto",
        "Угроза цунами",
        "海嘯警報",
        "大津波警報",
        "ประกาศเตือนภัยสึนามิ",
        "සුනාමි අනතුරු ඇඟවීම",
        "சுனாமி எச்சரிக்கை",
    ],
    "earthquake": [
        "Earthquake - no tsunami threat",
        "Gempa bumi, tidak berpotensi tsunami",
        "地震情報（津波の心配なし）",
        "Earthquake (no risk of a tsunami)",
        "Sismo sin amenaza de tsunami",
        "Sismo: se descarta tsunami",
        "Séisme, aucun risque de tsunami",
        "Sismo sem risco de tsunami",
        "Землетрясение, угрозы цунами нет",
        "地震 不会引发海啸",
        "Séisme",
        "Erdbebenwarnung",
    ],
    "tropical-cyclone": [
        "Category 4 Cyclone",
        "Tormenta Tropical",
        "Furacão",
        "颱風",
        "พายุโซนร้อน",
        "සුළි කුණාටුව",
    ],
    "flood": ["Floods", "Inundación", "Hochwasserwarnung", "Наводнение", "Banjir", "ගංවතුර", "வெள்ள அபாயம்"],
    "flash-flood": ["Flash Flood Watch", "flash-flooding", "Banjir bandang", "น้ำท่วมฉับพลัน"],
    "storm-surge": ["Storm Surge Warning", "StormSurge", "Sturmflut", "风暴潮"],
    "thunderstorm": ["Severe Thunderstorm", "STARKES GEWITTER", "Vigilance jaune orages", "Tormentas"],
    "wind": ["Hurricane Force Wind Warning", "WINDBÖEN", "Ventos Costeiros", "Сильный ветер"],
    "landslide": ["නායයෑම් අවදානම", "மண்சரிவு எச்சரிக்கை", "Tanah longsor", "土砂災害警戒情報"],
    "rain": ["Chuvas Intensas", "Starkregen", "Pluie", "大雨注意報", "கனமழை", "තද වැසි"],
    "fog": ["Radiation fog"],
    "storm": ["Weather bomb", "Bomb cyclone"],
    "uv": ["UV radiation"],
    "fire-risk": ["Forest fire danger", "Waldbrandgefahr"],
    "ice": ["Ice Storm Warning", "GLÄTTE"],
    None: [
        "Police notice",
        "Window cleaning",
        "Training",
        "Fire brigade open day",
        "Extratropical cyclone",
        "",
    ],
}


@pytest.mark.parametrize(
    ("hazard", "event"), [(h, event) for h, events in EVENTS.items() for event in events]
)
def test_an_event_is_recognised_in_each_language_and_never_guessed(hazard, event):
    assert hazards.recognise(event) == hazard


def test_every_term_names_its_own_hazard():
    wrong = [
        (term, hazard, found)
        for hazard, by_language in words.table("events").items()
        for language, terms in by_language.items()
        if language != "category"
        for term in terms.split(" | ")
        if (found := hazards.recognise(term.strip("*")) or "other") != hazard
    ]
    assert wrong == []


def test_the_tables_speak_of_known_hazards_only():
    assert set(words.table("events")) == set(HAZARDS)
    assert {hazard for scheme in words.table("event_codes").values() for hazard in scheme} <= set(HAZARDS)
    assert {hazard for group in words.table("guidance")["groups"] for hazard in group["hazards"]} <= set(
        HAZARDS
    )


@pytest.mark.parametrize(
    ("event", "name", "value", "hazard"),
    [
        ("Notice", "OET:v1.2", "OET-203", "tsunami"),
        ("Notice", "same", "tor", "tornado"),
        ("Notice", "profile:CAP-CP:Event:0.4", "stormSurge", "storm-surge"),
        ("Notice", "profile:CAP-CP:Event:0.4", "hurricFrcWnd", "wind"),
        ("Notice", "awareness_type", "12; flooding", "flood"),
        ("Rain", "SAME", "FFW", "flash-flood"),
        ("Black ice", "awareness_type", "2; snow-ice", "ice"),
        ("Notice", "SAME", "LAE", "other"),
        ("Notice", "some other list", "TOR", "other"),
    ],
)
def test_a_precise_code_wins_over_the_words_and_a_wide_one_yields(event, name, value, hazard):
    info = Info(event=event, event_codes=(NamedValue(name, value),))
    assert hazards.hazard_of(info, load_profile()).hazard == hazard


@pytest.mark.parametrize(
    ("title", "text", "says_test"),
    [
        ("Tsunami drill", "", True),
        ("Flood", "THIS IS A TEST. No action is needed.", True),
        ("津波警報（訓練）", "", True),
        ("Latest flood warning", "The greatest rise is at the protest site.", False),
        ("Heat", "Avoid exercise at midday.", False),
        ("Missile: this is not a drill", "This is not a test.", False),
    ],
)
def test_test_wording_is_told_from_ordinary_words(title, text, says_test):
    assert bool(hazards.test_wording(title, text)) == says_test


def test_ascii_text_is_folded_as_any_other():
    for code in range(128):
        text = f"A{chr(code)}b"
        assert words.fold(text) + "ක " == words.fold(f"{text} ක")
