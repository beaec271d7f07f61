"""People whom an alert has not reached, as a monitor sees them."""

from playwright.sync_api import expect

from tests.servers.daemon import ACCESS, DaemonProcess, wait_until
from tests.servers.http import HttpServer
from tests.service.support import fresh
from tests.web.console.people import hire_into
from tests.web.console.test_browser import EAR, sign_in, table

PEOPLE = """name,phone,language,district
Temple office,+447700900001,si,Ampara
<b>Clinic</b>,+447700900002,en,Ampara
Harbour,+447700900003,ta,Ampara
"""


def test_a_monitor_hears_of_them_sends_again_and_accepts_the_rest(page, tmp_path):
    (tmp_path / "people.csv").write_text(PEOPLE)
    with HttpServer() as gateway:
        taken, refusal = gateway.usual_answer, (400, {}, b"")
        gateway.usual_answer = refusal
        sms = table("outputs", name="sms", kind="sms-http", url=gateway.url, recipients="people.csv")
        with DaemonProcess(tmp_path, ACCESS + sms) as daemon:
            hire_into(daemon)
            page.add_init_script(EAR)
            sign_in(page, daemon, "duty1")
            page.get_by_text("Nothing is waiting").click()
            before = page.evaluate("notes")
            daemon.push(fresh())
            row = page.get_by_role("link", name="3 recipients have not been reached")
            expect(row).to_be_visible()
            wait_until(lambda: page.evaluate("notes") > before)
            row.click()
            names = page.locator("#missed td b")
            expect(names).to_have_text(["Temple office, Ampara", "<b>Clinic</b>, Ampara", "Harbour, Ampara"])
            address = page.url
            assert "Harbour, Ampara" in page.request.get(f"{address}/missed.csv").text()

            gateway.answer_to = lambda path: refusal if "900003" in path else taken
            page.get_by_role("button", name="Send to them again").click()
            expect(names).to_have_text(["Harbour, Ampara"])

            sign_in(page, daemon, "watch1")
            page.goto(address)
            expect(page.locator("#missed")).to_contain_text("1 recipient has not been reached")
            assert "Harbour" not in page.content() and "900003" not in page.content()

            sign_in(page, daemon, "duty1")
            page.goto(address)
            page.get_by_text("Accept that they are not reached").click()
            page.get_by_label("Why").fill("Told by radio")
            page.get_by_role("button", name="Accept for 1").click()
            expect(page.locator("#timeline")).to_contain_text("by duty1 1 not reached. Told by radio")
            expect(page.locator("#missed")).to_be_empty()
            assert daemon.get("/healthz").json() == {"status": "ok", "failing": []}
