import json
from collections import Counter
from datetime import UTC, datetime

import pytest
from msgspec import structs
from playwright.sync_api import expect

from broker.batch.report import report_of, timeline_of
from broker.batch.steps import Options
from broker.batch.tally import Tally, summary_of
from broker.convert import convert_cap, load_profile
from tests.batch.helpers import MAIL, at, follower, run, run_on, write_files, zip_of
from tests.browser import browser, faults_at_both_widths, page  # noqa: F401
from tests.support import area_xml, cap_xml, info_xml

HOSTILE = """</script><img src=x onerror=alert(1)><script>alert(2)</script><!--"'{{7*7}}"""


def show(page, out):  # noqa: F811
    page.goto((out / "report.html").as_uri())
    return page.locator("#rows tr")


def test_hostile_text_stays_text(page, tmp_path):  # noqa: F811
    words = {"event": HOSTILE, "headline": HOSTILE, "sender": HOSTILE}
    files = {
        f"1{HOSTILE}.xml": cap_xml(HOSTILE, areas=[area_xml(HOSTILE)], **words),
        f"2{HOSTILE}.xml": cap_xml(f"2{HOSTILE}", areas=[area_xml(HOSTILE, None)], severity=HOSTILE, **words),
        f"3{HOSTILE}.eml": MAIL.replace(b"Vela", HOSTILE.encode()),
        f"4{HOSTILE}": HOSTILE.encode(),
    }
    archive = write_files(tmp_path, {"<img src=x>.zip": zip_of(files)}) / "<img src=x>.zip"
    run(archive, out=tmp_path / "out")
    rows = show(page, tmp_path / "out")
    expect(rows).to_have_count(4)
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 2
    assert page.title().endswith("<img src=x>.zip")
    assert "{{7*7}}" in page.inner_text("#person")
    assert all("<script>alert(2)</script>" in text for text in rows.all_inner_texts())


def test_the_totals_are_those_of_the_results_and_lead_to_their_lines(page, tmp_path):  # noqa: F811
    files = {f"bad-{n}.xml": b"?" for n in range(6)} | {"mail.eml": MAIL}
    files |= {
        "a.xml": cap_xml("a", severity="Sever"),
        "b.xml": cap_xml("b", sent=at(1), event="Flood"),
        "c.xml": follower("c", "Cancel", 2, "a", 0),
        "lost.xml": cap_xml("lost", areas=[area_xml("Atlantis", None)]),
    }
    run_on(files, tmp_path)
    rows = show(page, tmp_path / "out")
    assert page.locator(".tile b").all_inner_texts() == ["3", "2", "0", "6"]
    titles = [text.split(" List")[0] for text in page.locator("#person h3").all_inner_texts()]
    assert titles == ["Refused inputs: 6", "Incomplete alerts: 1", "Drafts from bulletins: 1"]
    draft = page.locator("#person small a").get_attribute("href")
    assert (tmp_path / "out" / draft).is_file()
    expect(page.locator("#map .spot title")).to_have_text("2 warnings")
    assert page.locator("#terminals tr").count() == 1 + len(load_profile("lk").terminals)

    features = json.loads((tmp_path / "out" / "areas.geojson").read_bytes())["features"]
    warned_km2 = sum(each["properties"]["camf_km2"] for each in features[:2])
    cells = page.locator("#ground tr", has_text="camf").locator("td").all_inner_texts()
    assert (cells[1].strip(), cells[2].strip(), cells[4].strip()) == ("3", "2", f"{warned_km2:,.0f}")

    page.get_by_role("link", name="List all").click()
    expect(rows).to_have_count(6)
    page.get_by_role("link", name="repaired-value").click()
    expect(rows).to_contain_text(["a.xml"])
    expect(rows).to_have_count(1)
    page.locator(".tile.converted").click()
    page.fill("#search", "FLOOD")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text(["b.xml"])


def test_ten_thousand_alerts_are_shown_a_page_at_a_time_and_any_can_be_found(page, tmp_path):  # noqa: F811
    tally, summary = Tally(), summary_of(convert_cap(cap_xml(), "lk", max_ellipses=1)[0], None)
    for n in range(10_000):
        listed = structs.replace(summary.listed, identifier=f"number-{n}.")
        tally.add(structs.replace(summary, listed=listed, hour=summary.hour + n))
    text = "".join(report_of(tally, ["many.zip"], Options(profile=load_profile("lk"))))
    (tmp_path / "report.html").write_text(text, "utf-8")
    rows = show(page, tmp_path)
    assert page.locator("*").count() < 2000
    page.click("#next")
    expect(page.locator("#shown")).to_have_text("51 to 100 of 10,000")
    page.fill("#search", "number-9876.")
    expect(rows).to_have_count(1)


def test_a_replay_says_so_and_fits_a_phone(page, tmp_path):  # noqa: F811
    run_on({"a.xml": cap_xml(), "b" * 200: b"?"}, tmp_path, drill_start=datetime(2027, 3, 4, tzinfo=UTC))
    page.set_viewport_size({"width": 360, "height": 700})
    show(page, tmp_path / "out")
    expect(page.locator("header .drill")).to_contain_text("EXERCISE")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_row_opens_to_its_texts_and_the_search_covers_every_place(page, tmp_path, monkeypatch):  # noqa: F811
    names = [f"Coastal stretch number {n}" for n in range(20)]
    names[10] = "Oahu"
    cap = cap_xml(areas=[area_xml(each) for each in names], severity="Sever")
    (result,) = convert_cap(cap, "lk")
    monkeypatch.setattr("broker.batch.tally.MAX_DETAIL_BYTES", 1.3 * len(summary_of(result, None).detail))
    run_on({"a.xml": cap, "b.xml": cap_xml("b", sent=at(1), event="Flood")}, tmp_path)
    page.set_viewport_size({"width": 360, "height": 700})
    rows = show(page, tmp_path / "out")
    rows.last.locator("summary").click()
    expect(rows.last).to_contain_text("results.jsonl has them all")
    page.fill("#search", "oahu")
    expect(rows).to_have_count(1)
    rows.locator("summary").click()
    for words in (result.warnings[0].texts[0].text, result.warnings[0].messages[0].bits, "'Sever'"):
        expect(rows).to_contain_text(words)
    assert rows.bounding_box()["width"] <= 360 and faults_at_both_widths(page, "report") == []


def test_a_run_with_no_alert_still_has_a_report(page, tmp_path):  # noqa: F811
    run_on({"empty.zip": zip_of({})}, tmp_path)
    expect(show(page, tmp_path / "out")).to_have_count(1)
    assert json.loads((tmp_path / "out" / "areas.geojson").read_bytes())["features"] == []


def test_a_long_run_never_crowds_out_the_inputs_that_need_a_person(tmp_path, monkeypatch):
    monkeypatch.setattr("broker.batch.tally.MAX_LISTED", 2)
    run_on({f"{n}.xml": cap_xml(str(n)) for n in range(5)} | {"last.xml": b"?"}, tmp_path)
    text = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "3 of 6 lines are listed" in text
    assert "last.xml" in text.partition('id="listed"')[2]


def test_each_of_two_zones_is_measured_against_its_own_area():
    zones = [("Evacuate", 5), ("Shelter", 20)]
    infos = [
        info_xml("Chemical spill", response=action, areas=[area_xml(polygon=None, circle=f"7,81 {km}")])
        for action, km in zones
    ]
    (result,) = convert_cap(cap_xml(infos=infos), "lk", formats=["ews120"])
    assert [len(each.messages) for each in result.warnings] == [1, 0]
    assert {
        1 <= each.warned_km2["ews120"] / each.area_km2 < 3 for each in summary_of(result, None).areas
    } == {True}


@pytest.mark.parametrize(
    ("span_hours", "period"),
    [
        (0, "hour"),
        (119, "hour"),
        (120, "six hours"),
        (2000, "day"),
        (50_000, "month"),
        (60_000_000, "century"),
    ],
)
def test_the_timeline_loses_no_alert_and_has_few_bars(span_hours, period):
    timeline = timeline_of(Counter([(490_000, "converted"), (490_000 + span_hours, "refused")]))
    assert timeline.period == period
    assert len(timeline.bars) <= 121
    assert (timeline.bars[0][1]["converted"], timeline.bars[-1][1]["refused"]) == (1, 1)
