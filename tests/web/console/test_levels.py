"""A bulletin's original pages, and a draft of several levels, as a monitor handles them."""

import io
import re
import smtplib

import aiohttp
import pytest
from PIL import Image
from playwright.sync_api import expect

from broker.bulletin.parameters import parameter
from tests.bulletin.documents import writers
from tests.bulletin.levels.packs import SRI_LANKA, write_profile
from tests.servers.daemon import ACCESS, DaemonProcess, wait_until
from tests.support import free_port
from tests.web.console.people import FOLDER, Centre, hire_into
from tests.web.console.test_browser import sign_in, table

TITLE = [writers.TITLE[0], "Issued at 09:15 on 4 March 2026"]
ROWS = [writers.HEADINGS, ["Kegalle", "Mawanella and\nAranayake", "", "Ruwanwella,\nMarawella"]]


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    return write_profile(tmp_path_factory.mktemp("lk"), "LK", SRI_LANKA)


@pytest.fixture
async def centre(tmp_path, profile):
    async with Centre(tmp_path, f"{ACCESS}{FOLDER}\n[console]\nprofile = '{profile}'\n") as local:
        yield await local.staffed()


async def upload(person, data):
    form = aiohttp.FormData((await person.open("/console/new")).fields("/bulletins"))
    form.add_field("file", data, filename="warning")
    return await person.ask("POST", "/console/bulletins", data=form)


def listed(page):
    return {
        card.get("id"): [each.text for each in card.xpath("label[@class='listed']/span")]
        for card in page.tree.xpath("//section[starts-with(@id, 'level-')]")
    }


async def test_the_page_is_shown_beside_the_draft_with_the_evidence_marked_where_it_is_printed(centre):
    duty1 = await centre.person("duty1")
    editor = await upload(duty1, pdf := writers.as_pdf(ROWS, TITLE))
    [address] = editor.tree.xpath("//a[@class='sheet']/img/@src")
    picture = Image.open(io.BytesIO((await duty1.open(address)).body)).convert("L")
    assert editor.all("//rect[@class='of-unplaced']") == ["not found: Marawella"]
    marks = editor.tree.xpath("//rect[@class='of-place']")
    assert len(marks) == 3
    for mark in marks:
        left, top, width, height = (float(mark.get(each)) for each in ("x", "y", "width", "height"))
        edges = (left, top, left + width, top + height)
        printed = picture.crop([each * size for each, size in zip(edges, picture.size * 2, strict=True)])
        assert printed.getextrema()[0] < 100
    [download] = editor.tree.xpath("//a[starts-with(., 'Download')]/@href")
    assert (await duty1.open(download)).body == pdf
    assert "no page 9" in (await duty1.open(address.replace("page=1", "page=9"))).text
    assert (await duty1.open(address.replace("file=0", "file=1"))).status == 404


async def test_a_scan_stays_in_the_queue_with_the_reason_and_can_be_viewed(centre):
    duty1 = await centre.person("duty1")
    editor = await upload(duty1, writers.pdf_of(writers.PICTURE))
    assert "is a scan" in editor.text and "Its status is Draft" in editor.text
    [address] = editor.tree.xpath("//a[@class='sheet']/img/@src")
    assert (await duty1.open(address)).body.startswith(b"\x89PNG")


async def test_a_word_table_is_shown_with_its_columns_and_its_text_stays_text(centre):
    rows = [*ROWS, ["Kandy", "", "Doluwa, <b>Hill</b>", ""]]
    editor = await upload(await centre.person("duty1"), writers.as_docx(rows, TITLE))
    assert editor.all("//div[@class='original']//tr[3]/td") == rows[2]
    assert editor.all("//div[@class='original']//tr[3]/td[3]/mark[@class='of-place']") == ["Doluwa"]


async def test_a_monitor_moves_adds_corrects_and_removes_divisions(centre):
    duty1 = await centre.person("duty1")
    editor = await upload(duty1, writers.as_html(ROWS, TITLE))
    page = await duty1.open(f"/console/drafts/{editor.key}/levels")
    assert page.all("//select[@name='is.0.1']/option")[1] == "Mawanella, Kegalle District"

    refused = await duty1.send(page, "/levels", add="Dolwa, Kandy", move__2__1=1)
    assert refused.status == 400 and "Did you mean Doluwa, Kandy District" in refused.text
    changes = {"is__0__1": "Mawanella, Kegalle District", "move__0__0": "none", "expires": "2026-03-04T23:00"}
    saved = await duty1.send(refused, "/levels", add="Doluwa; Neluwa, Galle", add_to=2, **changes)
    assert listed(saved) == {
        "level-3": ["Mawanella, Kegalle District"],
        "level-2": ["Aranayake, Kegalle District"],
        "level-1": ["Doluwa, Kandy District", "Neluwa, Galle District"],
    }
    assert "Aranayake" in saved.all("//*[@id='texts-2']//p[@lang='en']")[0]
    svg = (await duty1.open(saved.tree.xpath("//img[@class='map']/@src")[0])).body.decode()
    assert re.findall(r'class="area" fill="(#\w+)"', svg) == ["#d1141b", "#f07f13", "#e8c400"]
    assert (await duty1.send(page, "/levels", move__0__0=2)).status == 409

    sent = await centre.issue(await duty1.open(editor.path))
    infos = (await centre.cap(sent.key)).infos
    assert [(each.response_types, parameter(each, "Precipitation")) for each in infos] == [
        (("Evacuate",), "above 150 mm"),
        (("Prepare",), "above 100 mm"),
        (("Monitor",), "above 75 mm"),
    ]
    assert {each.expires.isoformat() for each in infos} == {"2026-03-04T23:00:00+05:30"}


async def test_places_whose_level_could_not_be_told_are_given_one(centre):
    duty1 = await centre.person("duty1")
    editor = await duty1.paste("\n".join([*TITLE, *writers.HEADINGS, "Kandy", "Doluwa,", "Ududumbara"]))
    page = await duty1.open(f"/console/drafts/{editor.key}/levels")
    assert list(listed(page)) == ["level-none"] and "Choose a priority" in page.text
    assert (await duty1.send(page, "/levels", move__0__0="none", move__0__1="none")).status == 400
    assert (await duty1.send(page, "/levels", move__0__0=9)).status == 400
    saved = await duty1.send(page, "/levels", move__0__0=1, move__0__1=3)
    assert listed(saved) == {"level-3": ["Doluwa, Kandy District"], "level-1": ["Ududumbara, Kandy District"]}
    assert "Choose a priority" not in saved.text


async def test_the_next_bulletin_is_an_update_though_it_names_other_divisions(centre):
    duty1 = await centre.person("duty1")
    first = await upload(
        duty1, writers.as_html([writers.HEADINGS, ["Kandy", "Doluwa", "", "Ududumbara"]], TITLE)
    )
    await centre.issue(first)
    rows = [writers.HEADINGS, ["Galle", "", "Neluwa", ""]]
    editor = await upload(duty1, writers.as_html(rows, [TITLE[0], TITLE[1].replace("09:15", "09:25")]))
    assert "This replaces" in editor.text and "Ududumbara" in editor.text


def test_a_landslide_pdf_goes_from_mail_to_the_people_of_each_level_with_no_typing(
    page, tmp_path, shared, lk_pack_profile, smpp_server
):
    port, pdf = free_port(), (shared / "bulletins/lk-nbro-landslide-2025-11-28.pdf").read_bytes()
    (tmp_path / "password").write_text("secret")
    # Walapane is red and Padukka yellow. Homagama, next to Padukka, is not in the table.
    (tmp_path / "people.csv").write_text(
        "phone,language,lat,lon\n"
        "+447700900001,en,7.093,80.860\n+447700900002,en,6.841,80.090\n+447700900003,en,6.844,80.002\n"
    )
    smsc = {"host": "127.0.0.1", "port": smpp_server.port, "system_id": "broker", "password_file": "password"}
    source = {"listen": f"127.0.0.1:{port}", "allowed_senders": ["nbro.example.org"]}
    config = table("sources", name="mail", kind="smtp", profile=str(lk_pack_profile), **source)
    config += table("outputs", name="sms", kind="smpp", recipients="people.csv", country="LK", **smsc)
    with DaemonProcess(tmp_path, config) as daemon:
        hire_into(daemon)
        sign_in(page, daemon, "duty1")
        with smtplib.SMTP("127.0.0.1", port) as client:
            client.sendmail(
                "duty@nbro.example.org", "desk@example.org", writers.mail_with(pdf).replace(b"\n", b"\r\n")
            )
        page.get_by_role("button", name="Landslide early warning").click()
        expect(page.locator(".original .sheet")).to_have_count(7)
        expect(page.locator("#terminal-1-sms")).to_be_visible()
        expect(page.locator("#verdict")).to_contain_text("ran out")
        page.get_by_label("I have checked").check()
        page.get_by_role("button", name="Authenticate").click()
        expect(page.get_by_text("a second person must approve")).to_be_visible()

        sign_in(page, daemon, "chief1")
        page.get_by_role("link", name="Review").click()
        expect(page.get_by_label("not a drill")).to_be_visible()
        for box in page.locator("[type=checkbox][required]").all():
            box.check()
        page.get_by_role("button", name="Approve and send").click()
        page.wait_for_url("**/console/alerts/*")
        wait_until(lambda: len(smpp_server.messages()) >= 2)
        expect(page.locator(".outputs .state-sent")).to_have_count(1)
        told = dict(smpp_server.messages())
        assert sorted(told) == ["447700900001", "447700900002"]
        assert "Evacuate now" in told["447700900001"] and "150 mm" in told["447700900001"]
        assert "watch for" in told["447700900002"] and "Evacuate" not in told["447700900002"]
