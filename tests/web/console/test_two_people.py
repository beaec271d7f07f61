"""Two people at once in Chromium, one at a desk and one on a phone, when things go wrong."""

import re
import signal
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.browser import DESK, PHONE, faults_of, strict_page
from tests.servers.daemon import ACCESS, DaemonProcess, wait_until
from tests.support import area_xml, cap_xml, info_xml
from tests.web.console.people import FOLDER, hire_into
from tests.web.console.test_browser import sign_in, table

PEOPLE = """name,phone,language,district
Temple,+447700900001,si,Galle
School,+447700900002,ta,Galle
Harbour,+447700900003,en,Matara
Clinic,+447700900004,si,Kandy
"""
FLOOD = "FLOOD WARNING No. 1\n\nA flood warning is in force for Galle and Matara districts. Evacuate."


@pytest.fixture
def daemon(tmp_path, smpp_server):
    (tmp_path / "password").write_text("secret")
    (tmp_path / "people.csv").write_text(PEOPLE)
    smsc = {"host": "127.0.0.1", "port": smpp_server.port, "system_id": "broker", "password_file": "password"}
    sms = table(
        "outputs", name="sms", kind="smpp", recipients="people.csv", country="LK", rate_per_second=10, **smsc
    )
    satellite = table("outputs", name="satellite", kind="qzss-spool", path="satellite")
    with DaemonProcess(tmp_path, ACCESS + FOLDER + sms + satellite) as process:
        hire_into(process)
        yield process


@pytest.fixture(params=[(DESK, PHONE), (PHONE, DESK)], ids=["monitor at a desk", "monitor on a phone"])
def pair(request, browser, daemon):
    """The monitor's page and the approver's, each in a browser of its own."""
    with strict_page(browser) as monitor, strict_page(browser) as approver:
        for page, name, size in zip((monitor, approver), ("duty1", "chief1"), request.param, strict=True):
            page.set_viewport_size(size)
            sign_in(page, daemon, name)
        yield monitor, approver


def press(page, name):
    page.get_by_role("button", name=name, exact=name == "Save").click()


def previewed(page):
    expect(page.locator("#terminal-1-sms")).to_be_visible()
    expect(page.locator("#preview")).not_to_have_class(re.compile("stale"))


@pytest.mark.timeout(1200)
def test_a_disagreement_a_clash_a_lost_line_and_a_correction(pair, daemon, smpp_server):
    monitor, approver = pair
    monitor.goto(f"{daemon.url}/console/new")
    monitor.get_by_label("Paste its text").fill(FLOOD)
    press(monitor, "Read it")
    expect(monitor.locator("#forecast")).to_contain_text("tells 3 people")
    expect(monitor.locator("#verdict")).to_have_text("Nothing to mend or check.")
    editor = monitor.url
    press(monitor, "Authenticate REAL warning")
    monitor.get_by_role("link", name="Queue").click()

    # The approver disagrees, by keyboard, and it rings for the monitor.
    approver.get_by_role("link", name="Review").click()
    expect(approver.locator("#forecast")).to_contain_text("Galle 2, Matara 1")
    approver.get_by_role("link", name="Send back").press("Enter")
    expect(approver.locator("#send-back")).to_be_focused()
    approver.keyboard.type("Kandy is missing.")
    approver.keyboard.press("Tab")
    approver.keyboard.press("Enter")
    expect(monitor).to_have_title(re.compile(r"^\(!\)"))
    faults = faults_of(monitor, "queue")
    monitor.get_by_role("link", name="Kandy is missing").click()

    # Both edit at once.
    approver.get_by_role("link", name="Edit", exact=True).click()
    approver.locator("[name='instruction.en']").fill("Go to the temple.")
    monitor.get_by_text("Pick from the list").click()
    monitor.get_by_role("checkbox", name="Kandy").check()
    press(approver, "Save")
    expect(approver.locator("#verdict")).to_contain_text("Saved")
    press(monitor, "Save")
    expect(monitor.get_by_text("Your changes are still in the form")).to_be_visible()
    expect(monitor.locator("[name='instruction.en']")).to_have_value("Go to the temple.")
    previewed(monitor)
    faults += faults_of(monitor, "editor")

    # The line fails as the monitor signs, and the tab is lost too.
    monitor.context.set_offline(True)
    press(monitor, "Authenticate REAL warning")
    expect(monitor.get_by_text("That was not sent")).to_be_visible()
    monitor.context.set_offline(False)
    monitor.goto(editor)
    press(monitor, "Bring them back")
    expect(monitor.locator("#forecast")).to_contain_text("tells 4 people")
    press(monitor, "Authenticate REAL warning")
    expect(monitor.get_by_text("a second person must approve")).to_be_visible()
    assert monitor.evaluate("localStorage.length") == 0

    approver.goto(editor.removesuffix("/edit"))
    expect(approver.locator("#history ins").last).to_be_visible()
    faults += faults_of(approver, "review")
    approver.get_by_label("This is a REAL warning").check()
    approver.get_by_role("button", name="Approve and send").dblclick()
    expect(approver.get_by_role("button", name="All clear")).to_be_visible()
    expect(monitor.get_by_role("button", name="All clear")).to_be_visible()

    # Was the school warned?
    expect(approver.locator("#reach img")).not_to_have_js_property("naturalWidth", 0)
    approver.get_by_label("Name, number or place").fill("school")
    approver.keyboard.press("Enter")
    expect(approver.locator("#rows td b")).to_have_text(["School, Galle"])
    expect(approver.locator("#rows .state-sent")).to_be_visible()
    faults += faults_of(approver, "lookup")

    # Matara was a mistake.
    press(monitor, "Update")
    press(monitor, "Remove Matara")
    expect(monitor.locator("#forecast")).to_contain_text("Dropped 1 person: Harbour, Matara")
    expect(monitor.locator("#verdict")).to_contain_text("The description still names Matara")
    monitor.locator("[name='description.en']").fill("")
    monitor.get_by_label("I have checked this").check()
    press(monitor, "Authenticate REAL update")
    expect(monitor.locator("#updates")).to_contain_text("Matara")
    faults += faults_of(monitor, "update")
    approver.goto(monitor.url)
    approver.get_by_label("This is a REAL update").check()
    press(approver, "Approve and send")
    expect(approver.get_by_role("button", name="All clear")).to_be_visible()
    expect(monitor.get_by_role("button", name="All clear")).to_be_visible()
    wait_until(lambda: len(smpp_server.messages()) == 5)
    assert smpp_server.messages()[-1][0] == "447700900003"
    assert faults == []


@pytest.mark.parametrize("size", [DESK, PHONE], ids=["desk", "phone"])
def test_a_villager_learns_first_whether_their_place_is_warned_and_when_the_line_is_dead(page, daemon, size):
    def answer():
        return page.locator("[data-answer]:visible")

    asked = []
    page.on("request", lambda request: asked.append(f"{request.url} {request.post_data} {request.headers}"))
    page.set_viewport_size(size)
    page.clock.install()
    now = datetime.now(UTC).replace(microsecond=0)
    blocks = [
        info_xml(areas=[area_xml("Trincomalee", None)]),
        info_xml("Flood", areas=[area_xml("Galle", None)]),
    ]
    daemon.push(cap_xml(sent=now, infos=blocks))
    page.goto(f"{daemon.url}/live?lang=en")
    expect(page.locator(".warning")).to_have_count(2)
    page.get_by_label("Your place").select_option(label="Galle")
    expect(answer()).to_have_text("Your place is under a warning. Read it below.")
    expect(page.locator(".warning h2").first).to_contain_text("Flood: Galle")
    assert faults_of(page, "villager") == []
    page.get_by_label("Your place").select_option(label="Matara")
    page.reload()
    expect(answer()).to_have_text("There is no warning for your place.")

    page.context.grant_permissions(["geolocation"])
    for lat, lon, wanted in ((8.5712, 81.1834, "warned"), (7.2912, 80.6334, "clear")):
        page.context.set_geolocation({"latitude": lat, "longitude": lon, "accuracy": 50})
        press(page, "Use my position")
        expect(answer()).to_have_attribute("data-answer", wanted)
    assert not [each for each in asked if re.search(r"8\.57|7\.29|LK-3", each)]

    # A frozen server closes nothing and says nothing.
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        page.clock.run_for(30_000)
        assert page.get_by_text("No connection").is_visible() and answer().count() == 0
    finally:
        daemon.process.send_signal(signal.SIGCONT)


def test_a_double_click_closes_a_polygon_without_picking_and_a_saved_corner_is_dragged(page, daemon):
    def at(lat, lon):
        return page.evaluate("at => ({...map.latLngToContainerPoint(at)})", [lat, lon])

    sign_in(page, daemon, "duty1")
    page.goto(f"{daemon.url}/console/new")
    page.get_by_label("Paste its text").fill(FLOOD)
    press(page, "Read it")
    previewed(page)
    expect(page.locator(".place-name").first).to_be_attached()
    page.evaluate("void map.setView([7.5, 80.7], 7, {animate: false})")
    press(page, "Polygon")
    for corner in ((7.2, 80.2), (7.8, 80.2), (7.8, 80.8)):
        page.locator("#map").click(position=at(*corner))
    page.locator("#map").dblclick(position=at(7.2, 80.2))
    expect(page.locator("#chosen button")).to_have_count(2)
    press(page, "Save")
    page.get_by_text("Rename or reshape it").click()
    previewed(page)
    before = page.locator("[name='lines.2']").input_value().split()
    page.locator(".corner").first.drag_to(page.locator("#map"), target_position={"x": 60, "y": 200}, steps=3)
    after = page.locator("[name='lines.2']").input_value().split()
    assert after[0] != before[0] and after[1:] == before[1:]
