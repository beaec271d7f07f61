"""Every page, with real content, at a desk's width and a phone's: axe-core finds no serious fault."""

import asyncio
import re
import threading
from contextlib import AsyncExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from playwright.sync_api import expect

from broker.store.tables import deliveries
from broker.web.console import context, rendering
from broker.web.console.site import PAGES
from tests.browser import DESK, PHONE, faults_at_both_widths
from tests.bulletin.documents import writers
from tests.bulletin.levels.packs import SRI_LANKA, write_profile
from tests.servers.daemon import ACCESS
from tests.servers.http import HttpServer
from tests.support import area_xml
from tests.web.console.people import EXERCISE, PASSWORD, WARNING, Centre
from tests.web.console.test_access import welcome_path
from tests.web.console.test_alerts import pushed
from tests.web.console.test_browser import sign_in, table
from tests.web.console.test_coverage import PEOPLE
from tests.web.console.test_levels import ROWS, TITLE, upload

TEMPLATES = Path(rendering.__file__).with_name("templates")
# These never end, need a speech engine, or serve files.
NOT_PAGES = ("/events", ".wav", "/static/{token}")
# For the routes that need a query, or that show more with one.
QUERIES = {
    "/console/alerts/{key}": ["", "q=Galle", "q=Clinic", "q=Nobody"],
    "/console/drafts/{key}/map.svg": ["version=1"],
    "/console/bulletins/{key}/page.png": ["page=1"],
    "/console/ground/{country}/view": ["west=80&south=6&east=81&north=7"],
    "/console/ground/{country}/find": ["name=Galle"],
    "/console/subscribers/edit": ["output=sms", "output=sms&contact=%2B447700900002"],
    "/console/subscribers/export": ["output=sms"],
    "/live": ["lang=en", "lang=si", "lang=ta"],
}


async def fill(centre):
    """A night's content. Gives what stands for each route's variable, by the words before it."""
    duty1, admin1 = await centre.person("duty1"), await centre.person("admin1")
    ended = await centre.issue(await duty1.write(places="LK-21"))
    centre.clock.advance(minutes=1)
    all_clear = await centre.issue(
        await duty1.send(await duty1.open(ended.path), "/follow", kind="all-clear")
    )
    flood = await centre.issue(await duty1.paste(WARNING))
    incomplete = await pushed(centre, status="Exercise", areas=[area_xml("Zzyx", None)])
    draft = await duty1.authenticate(await upload(duty1, writers.as_pdf(ROWS, TITLE)))
    await centre.daemon.source_runners["console"].take_mail(EXERCISE, "pasted by duty1")
    await centre.daemon.output_runners["sms"].reply("+447700900001", "We are trapped")
    link = await admin1.send(await admin1.open("/console/accounts"), "/accounts", name="chief2", step="reset")
    read = centre.daemon.database.read
    [bulletin] = set(re.findall(r"/console/bulletins/(\w+)/", draft.body.decode()))
    keys = {
        "alerts": flood.key,
        "live": flood.key,
        flood.key: "0",
        "drafts": draft.key,
        "bulletins": bulletin,
        "ground": "LK",
        "welcome": welcome_path(link.body.decode()).rpartition("/")[2],
        "a": await read(lambda connection: connection.scalar(sa.select(deliveries.c.token).limit(1))),
    }
    return keys, [ended.path, f"{ended.path}/form", all_clear.path, incomplete.path]


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A centre on a thread of its own, since the browser holds this one's event loop."""
    rendered, stack, loop = set(), AsyncExitStack(), asyncio.new_event_loop()

    def render(template, values):
        rendered.add(template)
        return rendering.render(template, values)

    async def start(config):
        centre = await (await stack.enter_async_context(Centre(tmp_path, config))).staffed()
        keys, others = await fill(centre)
        return SimpleNamespace(url=centre.url, keys=keys, others=others, rendered=rendered)

    monkeypatch.setattr(context, "render", render)
    (tmp_path / "people.csv").write_text(PEOPLE)
    profile = write_profile(tmp_path, "LK", SRI_LANKA)
    (thread := threading.Thread(target=loop.run_forever)).start()
    with HttpServer() as gateway:
        taken = gateway.usual_answer
        gateway.answer_to = lambda path: (400, {}, b"") if "900003" in path else taken
        config = ACCESS + table(
            "outputs", name="sms", kind="sms-http", url=gateway.url, recipients="people.csv"
        )
        config += table("outputs", name="satellite", kind="qzss-spool", path="satellite")
        try:
            yield asyncio.run_coroutine_threadsafe(
                start(f"{config}[console]\nprofile = '{profile}'"), loop
            ).result()
        finally:
            asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()


def addresses(route, keys):
    path = route
    while "{" in path:
        path = re.sub(r"(\w+)/\{\w+\}", lambda found: f"{found[1]}/{keys[found[1]]}", path, count=1)
    return [f"{path}?{query}" for query in QUERIES.get(route, [""])]


@pytest.mark.timeout(1200)
def test_no_page_has_a_serious_fault_at_either_width(page, site):
    faults = []

    def judge(name):
        page.evaluate(
            "document.querySelectorAll('details:not(.menu, .terminal)').forEach(each => each.open = true)"
        )
        faults.extend(faults_at_both_widths(page, name))

    page.goto(f"{site.url}/console/sign-in")
    judge("sign-in")
    sign_in(page, site, "admin1")
    routes = [each.path for each in PAGES if each.method == "GET" and not each.path.endswith(NOT_PAGES)]
    for route in routes:
        for address in addresses(route, site.keys):
            answer = page.request.get(site.url + address, max_redirects=0)
            assert answer.status in (200, 303), (address, answer.text()[-800:])
            if answer.headers.get("content-type", "").startswith("text/html"):
                page.goto(site.url + address)
                if address.endswith("/edit?"):
                    expect(page.locator("#terminal-1-sms")).to_be_visible()
                judge(f"{route} {address.partition('?')[2]}")
    for number, path in enumerate([*site.others, "/console/drafts/none", "/a/none?lang=si"]):
        page.goto(site.url + path)
        judge(f"other {number}")

    page.goto(f"{site.url}/console/subscribers")
    rows = b"name,phone,district\nMill,+447700900009,Galle\nBad,12,Galle\n"
    page.get_by_label("A CSV file").set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": rows})
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_text("nothing has changed yet")).to_be_visible()
    judge("import")

    whole_pages = {each.name for each in TEMPLATES.iterdir() if "{% extends" in each.read_text("utf-8")}
    assert whole_pages - site.rendered == {"base.html"}
    assert faults == []


@pytest.mark.parametrize("size", [DESK, PHONE], ids=["desk", "phone"])
def test_records_tell_the_truth_and_forms_are_safe_to_press_twice_and_reload(page, site, size):
    page.set_viewport_size(size)
    sign_in(page, site, "admin1")
    ended, form, all_clear, _ = site.others
    for path in (ended, form):
        page.goto(site.url + path)
        expect(page.locator(".banner")).to_contain_text("ENDED BY AN ALL CLEAR")
    page.goto(site.url + all_clear)
    expect(page.locator(".banner.over")).to_contain_text("the warning is over")

    page.goto(f"{site.url}/console/subscribers")
    rows = b"name,phone,district\nMill,+447700900009,Galle\n"
    page.get_by_label("A CSV file").set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": rows})
    page.get_by_role("button", name="Preview").click()
    page.get_by_role("button", name="Make these changes").dblclick()
    expect(page.get_by_text("Imported: 1 added")).to_be_visible()
    page.reload()

    page.goto(f"{site.url}/console/accounts")
    page.get_by_label("Name", exact=True).fill("relief")
    page.get_by_role("button", name="Add and get a link").dblclick()
    link = page.locator("#link").input_value()
    page.reload()
    expect(page.locator("#link")).to_have_value(link)
    page.goto(f"{site.url}/console/audit?person=admin1")
    for action in ("Subscribers imported", "Account added"):
        expect(page.get_by_text(action)).to_have_count(1)
    page.goto(link)
    page.get_by_label("New password").fill(PASSWORD)
    page.get_by_label("The same again").fill(PASSWORD)
    page.get_by_role("button", name="Save and sign in").dblclick()
    expect(page.get_by_role("heading", name="Queue")).to_be_visible()
