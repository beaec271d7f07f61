"""The console in Chromium, against the daemon as its own process."""

import json
import re
import smtplib
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.browser import tab_to
from tests.servers.daemon import ACCESS, DaemonProcess, wait_until
from tests.support import cap_xml, free_port
from tests.web.console.people import FOLDER, PASSWORD, WARNING, hire_into

expect.set_options(timeout=60_000)
# Counts the notes that the alarm plays.
EAR = """
window.notes = 0;
OscillatorNode.prototype.start = new Proxy(OscillatorNode.prototype.start, {
    apply: (...call) => (notes++, Reflect.apply(...call)),
});
"""


def table(name, /, **keys):
    return f"\n[[{name}]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def sign_in(page, daemon, name):
    page.set_default_timeout(60_000)
    page.context.clear_cookies()
    page.goto(daemon.url)
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Queue")).to_be_visible()


def paste(page, daemon, text):
    page.goto(f"{daemon.url}/console/new")
    page.get_by_label("Paste its text").fill(text)
    page.get_by_role("button", name="Read it").click()
    expect(page.locator("#terminal-1-sms")).to_be_visible()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with DaemonProcess(tmp_path_factory.mktemp("centre"), ACCESS + FOLDER) as process:
        hire_into(process)
        yield process


@pytest.mark.parametrize("route", ["smtp", "imap"])
def test_the_hazinfo_bulletin_goes_from_mail_to_sms_and_satellite_in_five_clicks(
    page, tmp_path, shared, smpp_server, request, route
):
    mail, port = (
        (shared / "examples" / "hazinfo-cyclone.eml").read_bytes().replace(b"\n", b"\r\n"),
        free_port(),
    )
    mailbox = request.getfixturevalue("imap_server") if route == "imap" else None
    way_in = mailbox.settings(tmp_path) if mailbox else {"listen": f"127.0.0.1:{port}"}
    (tmp_path / "password").write_text("secret")
    (tmp_path / "people.csv").write_text(
        "phone,language,district\n+447700900001,si,Matara\n+447700900002,ta,Jaffna\n"
    )
    smsc = {"host": "127.0.0.1", "port": smpp_server.port, "system_id": "broker", "password_file": "password"}
    config = table(
        "sources", name="mail", kind=route, profile="lk", allowed_senders=["met.example.org"], **way_in
    )
    config += table(
        "outputs",
        name="sms",
        kind="smpp",
        recipients="people.csv",
        country="LK",
        statuses=["Exercise"],
        **smsc,
    )
    config += table("outputs", name="satellite", kind="qzss-spool", path="satellite", statuses=["Exercise"])
    with DaemonProcess(tmp_path, config) as daemon:
        hire_into(daemon)
        page.add_init_script(EAR)
        sign_in(page, daemon, "chief2")
        page.get_by_text("Nothing is waiting").click()
        if mailbox:
            mailbox.deliver(mail)
        else:
            with smtplib.SMTP("127.0.0.1", port) as client:
                client.sendmail("bulletins@met.example.org", "monitors@hub.example.org", mail)
        row = page.get_by_role("button", name="Tropical Cyclone Advice Number 001")
        expect(row).to_contain_text("On the allow-list")
        expect(row).to_contain_text("No DKIM signature")
        assert page.evaluate("notes") >= 4

        row.click()  # 1
        expect(page.locator(".banner")).to_contain_text("EXERCISE")
        expect(page.locator("[name=hazard]")).to_have_value("tropical-cyclone")
        expect(page.locator("#chosen button")).to_have_text(["Ampara ✕", "Matara ✕"])
        expect(page.locator("#terminal-1-sms")).to_contain_text("පෙරහුරුවකි")
        expect(page.locator("#verdict")).to_contain_text("dated 2006-12-11")
        page.get_by_label("I have checked this").click()  # 2
        page.get_by_role("button", name="Authenticate exercise").click()  # 3
        expect(page.get_by_text("a second person must approve")).to_be_visible()
        expect(page.get_by_role("button", name="Approve")).to_have_count(0)
        assert smpp_server.messages() == []

        sign_in(page, daemon, "chief1")
        page.get_by_role("link", name="Review").click()  # 4
        page.get_by_role("button", name="Approve and send exercise").dblclick()  # 5
        expect(page.locator(".outputs .state-sent")).to_have_count(2)
        [(number, text)] = smpp_server.messages()
        assert number == "447700900001" and text.startswith("පෙරහුරුවකි") and "මාතර" in text
        files = wait_until(lambda: list((tmp_path / "satellite").glob("*.camf.*.json")))
        assert {json.loads(each.read_bytes())["status"] for each in files} == {"Exercise"}

        page.get_by_role("link", name="Event of Interest form").click()
        page.emulate_media(media="print")
        expect(page.locator(".signatures dl")).to_have_text(
            [re.compile("Authentication.*Chief2"), re.compile("Approval.*Chief1")]
        )
        expect(page.locator(".paper")).to_contain_text("LK-52")
        expect(page.locator(".top")).to_be_hidden()
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1


def test_the_editor_s_fields_map_preview_and_audio_work_together(page, daemon):
    sign_in(page, daemon, "duty1")
    paste(page, daemon, WARNING)
    english = page.locator("#terminal-1-sms [lang=en]")
    page.get_by_label("Urgent").check()
    expect(page.locator("[name=severity]")).to_have_value("Extreme")
    expect(english).to_contain_text("Urgent warning")
    page.locator("[name=severity]").select_option("Moderate")
    expect(page.get_by_label("Medium")).to_be_checked()
    expect(english).to_contain_text("Medium alert")

    def click_at(lat, lon):
        page.locator("#map").click(
            position=page.evaluate("at => ({...map.latLngToContainerPoint(at)})", [lat, lon])
        )

    page.evaluate("void map.setView([7, 80.7], 7, {animate: false})")
    click_at(6.65, 80.55)
    expect(page.locator("[name='headline.en']")).to_have_value(
        "Flood warning for Galle, Matara and Ratnapura"
    )
    expect(english).to_contain_text("Ratnapura")
    page.get_by_role("button", name="Circle").click()
    click_at(7.3, 81.5)
    click_at(7.3, 81.8)
    page.get_by_role("button", name="Polygon").click()
    for corner in ((7.2, 80.2), (7.8, 80.2), (7.8, 80.8)):
        click_at(*corner)
    page.get_by_role("button", name="Save", exact=True).click()
    # A preview that comes afterwards must not wipe the reason.
    page.locator("[name='headline.en']").dispatch_event("input")
    expect(page.locator("#preview")).not_to_have_class(re.compile("stale"))
    expect(page.locator("#verdict")).to_contain_text("Finish the shape")
    click_at(7.2, 80.2)
    expect(page.locator("#verdict")).not_to_contain_text("Finish the shape")
    circle, polygon = page.locator("[name=drawn]").input_value().splitlines()
    assert list(map(float, re.split("[, ]", circle))) == pytest.approx([7.3, 81.5, 33.1], rel=0.05)
    assert len(polygon.split()) == 3 and page.locator("#chosen button").count() == 3
    expect(page.locator("#preview")).not_to_have_class(re.compile("stale"))

    page.get_by_text("Telephone call").click()
    listen = page.locator("#terminal-1-voice button").first
    listen.click()
    expect(listen).to_have_text("■ Listen")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_label("Drawn area")).to_be_checked()


def test_a_drill_is_written_and_signed_by_keyboard_on_a_phone_and_enter_never_signs(page, daemon):
    page.set_viewport_size({"width": 360, "height": 700})
    sign_in(page, daemon, "duty1")
    page.goto(f"{daemon.url}/console/new")
    tab_to(page, page.locator("[name=hazard]").first)
    page.keyboard.type("Flash")
    tab_to(page, page.locator("[name=status]").first)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#verdict")).to_contain_text("no area")
    tab_to(page, page.locator("#find-place").first)
    page.keyboard.type("kand\n")
    tab_to(page, page.locator("[name=expires]").first)
    page.keyboard.press("Enter")
    expect(page.locator("#verdict")).to_have_text("Saved. Nothing to mend or check.")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    tab_to(page, page.locator("[value=authenticate]").first)
    page.keyboard.press("Enter")
    # The editor has that heading too.
    page.wait_for_url(lambda url: "/edit" not in url)
    expect(page.get_by_role("heading", name="Flash flood: Kandy")).to_be_visible()


def test_a_reader_is_told_when_the_draft_changes_and_typing_outlives_the_session(page, daemon):
    sign_in(page, daemon, "duty1")
    paste(page, daemon, WARNING.replace("Galle", "Kandy"))
    review = page.context.new_page()
    review.goto(page.url.removesuffix("/edit"))
    page.get_by_label("Headline").first.fill("Typed before the session ended")
    other = page.context.new_page()
    other.goto(daemon.url)
    other.locator(".menu summary").click()
    other.get_by_role("button", name="Sign out").click()
    expect(page.get_by_text("You are signed out, so this page")).to_be_visible()
    sign_in(other, daemon, "duty1")
    expect(page.get_by_text("You are signed out, so this page")).to_be_hidden()
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#verdict")).to_contain_text("Saved")
    expect(page.get_by_label("Headline").first).to_have_value("Typed before the session ended")
    expect(review.get_by_text("Someone has changed")).to_be_visible()
    expect(review.locator("h1")).not_to_contain_text("Typed before")


def test_a_fault_that_comes_back_sounds_again(page, daemon):
    sign_in(page, daemon, "duty1")
    for _ in range(2):
        page.get_by_role("heading", name="Queue").click()
        expect(page).not_to_have_title(re.compile(r"^\(!\)"))
        assert not daemon.reload("nonsense =")
        expect(page).to_have_title(re.compile(r"^\(!\)"))
        assert daemon.reload(ACCESS + FOLDER)
        expect(page.locator("#failing")).to_be_hidden()


def test_the_receiver_reads_a_new_alert_aloud_and_says_when_it_has_lost_the_server(page, daemon):
    page.goto(f"{daemon.url}/live?lang=en")
    page.get_by_text("No warnings are in force").click()
    daemon.push(cap_xml(sent=datetime.now(UTC).replace(microsecond=0)))
    expect(page.locator(".warning.priority-urgent h2")).to_contain_text("Tsunami")
    expect(page.locator("[data-listen]")).to_have_text("■ Listen")
    expect(page.locator("img.map")).not_to_have_js_property("naturalWidth", 0)
    daemon.stop()
    expect(page.get_by_text("No connection")).to_be_visible()
    daemon.start()
    expect(page.get_by_text("No connection")).to_be_hidden()
