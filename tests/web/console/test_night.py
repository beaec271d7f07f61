"""A bad night in Chromium, against the real daemon: three hazards, a drill, an outage and a mistake.

The monitor is at a desk. The approver has a phone's width, and signs by keyboard alone.
"""

import re
import smtplib
from contextlib import ExitStack
from datetime import datetime, timedelta
from email.message import EmailMessage
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.browser import DESK, PHONE, strict_page, tab_to
from tests.bulletin.levels.packs import SRI_LANKA, write_profile
from tests.servers.daemon import DaemonProcess, wait_until
from tests.support import free_port
from tests.web.console.people import hire_into
from tests.web.console.test_browser import sign_in, table

PEOPLE = """name,phone,language,division,district
School,+447700900001,en,Aranayake,Kegalle
Clinic,+447700900002,en,Doluwa,Kandy
Estate,+447700900003,en,Neluwa,Galle
Harbour,+447700900004,en,,Matara
Lifeguards,+447700900005,en,,Batticaloa
Library,+447700900006,en,,Jaffna
"""
SCHOOL, CLINIC, ESTATE, HARBOUR, LIFEGUARDS, LIBRARY = (f"44770090000{n}" for n in range(1, 7))
LEVELS = "District | Level 1 (Yellow) | Level 2 (Amber) | Level 3 (Red)"
NO_CHECK = "Nothing to mend or check."


class Night:
    def __init__(self, daemon, mail_port, gateway, monitor, approver, villager):
        self.daemon, self.gateway, self._mail_port = daemon, gateway, mail_port
        self.monitor, self.approver, self.villager = monitor, approver, villager
        self._began, self._mails = datetime.now(ZoneInfo("Asia/Colombo")), 0

    def time(self, minutes):
        return self._began + timedelta(minutes=minutes)

    def open(self, subject, issuer, text):
        """A bulletin comes by mail, and the monitor opens it from the queue."""
        self._mails += 1
        mail = EmailMessage()
        mail["From"], mail["To"], mail["Subject"] = "duty@met.example.org", "desk@example.org", subject
        mail.set_content(f"{issuer}\nIssued at {self.time(self._mails - 10):%H:%M on %d %B %Y}\n\n{text}")
        self.monitor.goto(f"{self.daemon.url}/console")
        with smtplib.SMTP("127.0.0.1", self._mail_port) as client:
            client.send_message(mail)
        self.monitor.get_by_role("button", name=subject).click()

    def authenticate(self, check=None):
        """`check` is the only point that the editor may raise. Gives the review's address."""
        page = self.monitor
        expect(page.locator("#verdict")).to_have_text(check or NO_CHECK)
        expect(page.locator("#preview")).not_to_have_class(re.compile("stale"))
        if check:
            page.get_by_label("I have checked this").check()
        page.get_by_role("button", name="Authenticate").click()
        expect(page.get_by_text("a second person must approve")).to_be_visible()
        review = page.url.partition("?")[0]
        # Left open, the review would move on at the approval, and cut short the next page's loading.
        page.goto(f"{self.daemon.url}/console")
        return review

    def approve(self, review, new_check=None):
        """Gives the alert's address."""
        page = self.approver
        page.goto(review)
        expect(page.locator(".new-doubts")).to_contain_text([new_check] if new_check else [])
        for box in page.locator("#signing [type=checkbox]").all():
            tab_to(page, box)
            page.keyboard.press("Space")
        tab_to(page, page.get_by_role("button", name="Approve and send"))
        page.keyboard.press("Enter")
        page.wait_for_url("**/console/alerts/*")
        expect(page.locator("#results")).to_contain_text("SMS")
        return page.url

    def follow(self, alert, button):
        self.monitor.goto(alert)
        tab_to(self.monitor, self.monitor.get_by_role("button", name=button, exact=True))
        self.monitor.keyboard.press("Enter")
        self.monitor.wait_for_url("**/edit")

    def texts(self, number):
        return [text for to, text in self.gateway.messages() if to == number]

    def reads(self, number, *words):
        """Waits until this phone's latest text has all these words."""
        wait_until(lambda: all(each in "".join(self.texts(number)[-1:]) for each in words))

    def look_up(self, alert, words):
        page = self.approver
        page.goto(alert)
        tab_to(page, page.get_by_label("Name, number or place"))
        page.keyboard.type(f"{words}\n")
        page.wait_for_url("**?q=*")
        return page.locator("#reach")


@pytest.fixture
def night(browser, tmp_path, smpp_server):
    (tmp_path / "password").write_text("secret")
    (tmp_path / "people.csv").write_text(PEOPLE)
    profile, port = str(write_profile(tmp_path, "LK", SRI_LANKA)), free_port()
    mail = {"listen": f"127.0.0.1:{port}", "allowed_senders": ["met.example.org"]}
    smsc = {"host": "127.0.0.1", "port": smpp_server.port, "system_id": "broker", "password_file": "password"}
    takes = {"recipients": "people.csv", "country": "LK", "statuses": ["Actual", "Exercise"]}
    config = table("sources", name="mail", kind="smtp", profile=profile, **mail)
    config += table("outputs", name="sms", kind="smpp", **takes, **smsc)
    with DaemonProcess(tmp_path, config) as daemon, ExitStack() as stack:
        hire_into(daemon)
        pages = [stack.enter_context(strict_page(browser)) for _ in range(3)]
        for page, size in zip(pages, (DESK, PHONE, PHONE), strict=True):
            page.set_viewport_size(size)
        sign_in(pages[0], daemon, "duty1")
        sign_in(pages[1], daemon, "chief1")
        pages[2].goto(f"{daemon.url}/live?lang=en")
        yield Night(daemon, port, smpp_server, *pages)


@pytest.mark.timeout(1200)
def test_a_night_of_landslides_a_flood_a_tsunami_an_outage_a_mistake_and_a_drill(night):
    monitor, villager, queue = night.monitor, night.villager, f"{night.daemon.url}/console"
    answer, own_cards = villager.locator("[data-answer]:visible"), villager.locator(".warning h2")
    villager.get_by_label("Your place").select_option(label="Aranayake, Kegalle")
    expect(answer).to_have_attribute("data-answer", "clear")

    # The second landslide bulletin comes before the first is approved.
    nbro = "NBRO Landslide Early Warning"
    night.open("Landslide warning 001", nbro, f"{LEVELS}\nKegalle | | Aranayake |\nKandy | Doluwa | |")
    first = night.authenticate()
    night.open("Landslide warning 002", nbro, f"{LEVELS}\nKegalle | | | Aranayake\nGalle | Neluwa | |")
    second = night.authenticate()
    night.approve(first)
    night.approver.goto(second)
    expect(night.approver.locator("#updates")).to_contain_text("Level 3: Area")
    night.reads(SCHOOL, "Aranayake", "Prepare to evacuate")
    night.reads(CLINIC, "Doluwa", "Level 1")
    slides = night.approve(second, new_check="This drops Doluwa division.")
    night.reads(SCHOOL, "UPDATE", "Evacuate now")
    night.reads(CLINIC, "no longer applies")
    night.reads(ESTATE, "Neluwa")
    expect(answer).to_have_attribute("data-answer", "warned")
    villager.get_by_label("Your place").select_option(label="Ruwanwella, Kegalle")
    expect(answer).to_have_attribute("data-answer", "clear")
    expect(night.look_up(slides, "Library")).to_contain_text("Outside this alert's area")

    # A flood, for which the bulletin names Matara by mistake.
    flood = "A flood warning is in force for Galle and Matara districts. People on low land should evacuate."
    night.open("Flood warning No. 1", "Irrigation Department", flood)
    flood = night.approve(night.authenticate())
    night.reads(HARBOUR, "Flood", "Matara")
    villager.get_by_label("Your place").select_option(label="Neluwa, Galle")
    expect(own_cards).to_contain_text(["Flood", "Landslide: Neluwa", "Landslide: Aranayake"])

    # The gateway fails. Meanwhile the flood is corrected, and a tsunami comes.
    night.gateway.stop()
    night.follow(flood, "Update")
    monitor.get_by_role("button", name="Remove Matara").click()
    monitor.locator("[name='description.en']").fill("")
    flood = night.approve(night.authenticate("This drops Matara. The warning ends for whoever is left out."))
    waves = f"First waves are expected at {night.time(80):%H:%M}."
    coast = "A tsunami warning is in force for the coastal areas of Batticaloa and Matara districts."
    night.open("Tsunami warning", "Department of Meteorology", f"{coast} {waves} Evacuate to high ground.")
    tsunami = night.approve(night.authenticate())
    expect(night.approver.locator("#state")).to_contain_text("The output sms is failing")
    expect(night.look_up(tsunami, "Lifeguards").locator("#rows")).to_contain_text("waiting")
    monitor.goto(queue)
    expect(monitor.locator("#queue")).to_contain_text(re.compile(r"sms is failing, and holds \d unsent"))
    expect(monitor.get_by_text("Nothing is waiting")).to_have_count(0)
    night.gateway.start()
    night.reads(LIFEGUARDS, "Tsunami", f"{night.time(80):%H:%M}", "high ground")
    wait_until(lambda: any("Flood warning no longer applies" in each for each in night.texts(HARBOUR)))
    night.reads(HARBOUR, "Tsunami", "Evacuate now")
    night.gateway.reply(LIFEGUARDS, "Six of us are trapped on the roof")
    expect(monitor.locator("#queue")).to_contain_text("trapped on the roof")

    # A drill that was planned for tonight is queried, and moved to where nothing is wrong.
    drill = "THIS IS AN EXERCISE. A tsunami warning is in force for Batticaloa district. Evacuate."
    night.open("EXERCISE: tsunami", "Disaster Management Centre", drill)
    expect(monitor.locator("#verdict")).to_contain_text("People may take that for a drill too")
    monitor.get_by_text("Pick from the list").click()
    monitor.get_by_role("checkbox", name="Jaffna").check()
    monitor.get_by_role("button", name="Remove Batticaloa").click()
    monitor.locator("[name='description.en']").fill("")
    night.approve(night.authenticate())
    night.reads(LIBRARY, "EXERCISE, not real")

    # All clear. Whoever is still under another warning is told so.
    night.open("Landslide warning 003", nbro, "All landslide warnings issued earlier have been withdrawn.")
    night.approve(night.authenticate())
    night.reads(SCHOOL, "ALL CLEAR", "The danger is over")
    night.reads(ESTATE, "Landslide warning has ended", "Flood warning is STILL IN FORCE")
    for alert in (tsunami, flood):
        night.follow(alert, "All clear")
        night.approve(night.authenticate())
    expect(night.approver.locator("h1")).to_have_text("All clear: Flood")
    for number in (ESTATE, HARBOUR, LIFEGUARDS):
        night.reads(number, "ALL CLEAR", "The danger is over")
    expect(answer).to_have_attribute("data-answer", "clear")
    assert [number for number, text in night.gateway.messages() if "EXERCISE" in text] == [LIBRARY]

    # In the morning an admin reads the log.
    sign_in(monitor, night.daemon, "admin1")
    monitor.get_by_role("link", name="Log").click()
    for state, count in (("Ended by an all clear", 3), ("Replaced", 2), ("In force", 1)):
        expect(monitor.get_by_role("cell", name=state, exact=True)).to_have_count(count)
