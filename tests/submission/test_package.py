import csv
import email
import email.policy
import hashlib
import json
import re

import azarashi
import pytest

from broker.convert import load_profile
from broker.submission.package import Request, package_files
from broker.submission.schedule import read_schedule
from tests.browser import browser, faults_at_both_widths, page  # noqa: F401
from tests.submission.helpers import TODAY, bits, slot, slot_toml
from tests.support import ROOT, area_xml, cap_xml, run_cli

HOSTILE = "<script>alert(1)</script><img src=//example.org/x onerror=alert(2)></svg>{{ 7 * 7 }} සුනාමි"


def table(data):
    return list(csv.reader(data.decode("utf-8-sig").splitlines()))


@pytest.fixture(scope="module")
def example():
    schedule = read_schedule((ROOT / "examples/schedule.toml").read_bytes(), ROOT / "examples")
    assert schedule.problems == ()
    return package_files(schedule.slots, schedule.profile, TODAY, schedule.request)


def test_the_trials_schedule_gives_its_bits_and_timetable(shared, tmp_path):
    text = 'profile = "th"\nformat = "ews122"\n'
    for hour in range(11, 17):
        letter, profile = ("A", "th") if hour % 2 else ("B", "jp")
        content = f'name = "Message {letter}"\nprofile = "{profile}"\n'
        content += f"alert = '{shared}/examples/message-{letter.lower()}.xml'"
        text += slot_toml(content, f"{hour}:00:00", f"{hour}:59:59", "2020-12-17")
    done = run_cli("submission", "-", "--out", tmp_path, "--today", "2020-12-03", stdin=text.encode())
    assert done.returncode == 0, done.stderr

    printed = re.findall(
        r"[AB] bits +(\w+)\n +[AB] frame (\w+)", (shared / "spec/seed-formats.md").read_text()
    )
    messages = json.loads((tmp_path / "manifest.json").read_text())["messages"]
    assert [(each["bits"], each["frames"][0]) for each in messages] == printed
    request = (shared / "seeds/000_abfcf4b5ffd757e5.txt").read_text("utf-8")
    theirs = re.findall(r"(\S{8})~(\S{8})\[JST\]／(\S{8})~(\S{8}) \[Thai Local Time\]\s+(Message .)", request)
    assert len(theirs) == 6
    ours = table((tmp_path / "timetable.csv").read_bytes())[1:]
    assert [row[1:4] for row in ours] == [[f"{a} to {b}", f"{c} to {d}", name] for a, b, c, d, name in theirs]


def test_the_manifest_has_the_checksum_of_each_file(example):
    listed = json.loads(example["manifest.json"])["sha256"]
    assert set(listed) == set(example) - {"manifest.json", "submission.eml"}
    assert all(hashlib.sha256(example[name]).hexdigest() == digest for name, digest in listed.items())


def test_the_letter_carries_each_file_unchanged(example):
    letter = email.message_from_bytes(example["submission.eml"], policy=email.policy.default)
    attached = {part.get_filename(): part.get_payload(decode=True) for part in letter.iter_attachments()}
    assert attached == {name: data for name, data in example.items() if name != "submission.eml"}
    assert (letter["To"], letter["From"]) == ("operator@example.org", "trials@example.org")
    body = letter.get_body(["plain"]).get_content()
    assert {each["bits"] in body for each in json.loads(example["manifest.json"])["messages"]} == {True}


def test_each_message_has_48_frames_that_azarashi_reads_as_tests(example):
    logs = [data.decode() for name, data in example.items() if name.endswith(".nmea")]
    assert len(logs) > 2
    for log in logs:
        lines = log.removesuffix("\r\n").split("\r\n")
        assert len(set(lines)) == 48
        assert {azarashi.decode(line).a1_message_type for line in lines} == {"Test"}


def test_the_table_of_fields_makes_up_the_bits():
    files = package_files([slot()], load_profile("lk"), TODAY)
    rows = table(files["01-a.fields.csv"])[1:]
    assert (
        "".join(row[1].removeprefix("0b") for row in rows)
        == bits()
        == files["01-a.bits.txt"].decode().strip()
    )
    assert rows[1] == ["Country", "0b0010010000", "Sri Lanka", "10"]
    assert files == package_files([slot()], load_profile("lk"), TODAY)


def test_a_name_is_never_a_path_a_formula_or_a_header():
    request = Request(title="Trial\r\nBcc: a@example.org =?utf-8?q?=0ABcc:_b@example.org?=")
    files = package_files([slot(name="=1+1/../../x")], load_profile("lk"), TODAY, request)
    assert all(re.fullmatch(r"\w[\w.-]*", name) for name in files)
    assert table(files["timetable.csv"])[1][3] == "'=1+1/../../x"
    assert email.message_from_bytes(files["submission.eml"])["Bcc"] is None


def test_a_broken_rule_exits_1_lists_everything_and_writes_nothing(tmp_path):
    text = slot_toml(f'bits = "{bits(kind="00")}"', day="2027-02-06") + slot_toml('alert = "missing.xml"')
    done = run_cli("submission", "-", "--out", tmp_path / "out", "--today", TODAY, stdin=text.encode())
    assert done.returncode == 1
    assert re.findall(r"^  ([a-z-]+):", done.stderr, re.MULTILINE) == [
        "content",
        "weekday",
        "notice",
        "tests-only",
    ]
    assert "the earliest date that would pass is Tuesday 2027-02-16" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_new_submission_replaces_the_old_one_and_nothing_else(tmp_path):
    for name, data in package_files([slot(name="old")], load_profile("lk"), TODAY).items():
        (tmp_path / name).write_bytes(data)
    (tmp_path / "mine.txt").write_text("kept")
    text = slot_toml(f'name = "new"\nbits = "{bits()}"')
    assert (
        run_cli("submission", "-", "--out", tmp_path, "--today", TODAY, stdin=text.encode()).returncode == 0
    )
    assert sorted(path.name for path in tmp_path.glob("*.txt")) == [
        "01-new.bits.txt",
        "01-new.frames.txt",
        "mine.txt",
    ]


def test_hostile_text_stays_text_in_a_browser_and_the_document_prints(page, tmp_path):  # noqa: F811
    (tmp_path / "a.xml").write_bytes(cap_xml(status="Test", headline=HOSTILE, areas=[area_xml(HOSTILE)]))
    text = f"title = '{HOSTILE}'\nrequester = '{HOSTILE}'\n" + slot_toml(
        f"name = '{HOSTILE}'\nalert = 'a.xml'"
    )
    schedule = read_schedule(text.encode(), tmp_path)
    files = package_files(schedule.slots[:1], schedule.profile, TODAY, schedule.request)
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)

    page.goto((tmp_path / "submission.html").as_uri())
    assert page.locator("script, img").count() == 0
    assert page.title() == page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.inner_text("#timetable")
    assert "<img src=//example.org/x onerror=alert(2)>" in page.locator(".description").first.inner_text()
    assert page.locator(".map .ellipse").first.bounding_box()["width"] > 100
    pages = len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True)))
    assert pages == 1 + 2 * len(schedule.slots[0].messages)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.goto(next(tmp_path.glob("*.svg")).as_uri())
    assert page.locator("script, img").count() == 0


def test_the_printed_request_names_its_addressee_and_has_none_of_our_notes(page, tmp_path):  # noqa: F811
    (tmp_path / "a.xml").write_bytes(cap_xml(status="Test", event="Sinkhole", note="Ask Duty 2 first"))
    text = 'profile = "lk"\nformat = "ews122"\nto_address = "operator@example.org"\n'
    schedule = read_schedule((text + slot_toml("name = 'A'\nalert = 'a.xml'")).encode(), tmp_path)
    notes = [each.text for each in schedule.slots[0].notes]
    files = package_files(schedule.slots, schedule.profile, TODAY, schedule.request)
    (tmp_path / "submission.html").write_bytes(files["submission.html"])
    page.goto((tmp_path / "submission.html").as_uri())
    assert faults_at_both_widths(page, "submission") == []
    page.emulate_media(media="print")
    printed = page.inner_text("main")
    letter = email.message_from_bytes(files["submission.eml"], policy=email.policy.default)
    assert "The QZSS operator, operator@example.org" in printed and notes
    for words in (*notes, "Ask Duty 2"):
        assert words not in printed and words not in letter.get_body(["plain"]).get_content()
