"""Was this person, or this village, warned?"""

from broker.outputs.recipients.lists import Recipient
from broker.outputs.recipients.packed import PackedList
from broker.service.subscribers.editing import Entry
from tests.servers.daemon import ACCESS
from tests.servers.http import HttpServer
from tests.support import area_xml
from tests.web.console.people import Centre
from tests.web.console.test_alerts import pushed, rows_of
from tests.web.console.test_browser import table

PEOPLE = """name,phone,language,village,district,lat,lon
විහාරය,+447700900001,si,උණවටුන,Galle,,
100% School,+447700900002,ta,Hikkaduwa,Galle,6.14,80.10
Harbour,+447700900003,en,Mirissa,Matara,,
Fort,+447700900004,en,Mirissa,Matara,,
Clinic,+447700900005,si,,Kandy,,
"""


async def test_an_alert_s_page_answers_by_name_number_and_place(tmp_path, store_url):
    (tmp_path / "people.csv").write_text(PEOPLE)
    with HttpServer() as gateway:
        taken = gateway.usual_answer
        gateway.answer_to = lambda path: taken if "900001" in path else (400, {}, b"")
        sms = table("outputs", name="sms", kind="sms-http", url=gateway.url, recipients="people.csv")
        async with Centre(tmp_path, f'{ACCESS}{sms}[store]\nurl = "{store_url}"') as centre:
            duty1 = await (await centre.staffed()).person("duty1")
            page = await pushed(centre, "duty1", areas=[area_xml(each, None) for each in ("Galle", "Matara")])

            def totals(seen):
                rows = seen.tree.xpath("//table[contains(@class, 'totals')]/tr")
                return {
                    row[0].text_content(): [row[n].text_content().strip() for n in (1, 3)] for row in rows
                }

            async def found(words):
                return (await duty1.open(page.path, params={"q": words})).all("//*[@id='rows']//td/b")

            assert totals(page) == {"All": ["3", "1"], "Matara": ["2", ""], "Galle": ["1", "1"]}
            for words in ("07700 900001", "+44 7700-900001", "විහාර", "උණවටුන"):
                assert await found(words) == ["විහාරය, උණවටුන"], words
            assert await found("%") == ["100% School, Hikkaduwa"]
            galle = await duty1.open(page.path, params={"q": "galle"})
            assert (
                set(totals(galle)) == {"All", "Hikkaduwa", "උණවටුන"} and "is inside this alert" in galle.text
            )
            kandy = (await duty1.open(page.path, params={"q": "Kandy"})).text
            assert "is outside this alert" in kandy and "Outside this alert's area" in kandy
            assert b"Some not reached" in (await duty1.open(f"{page.path}/reach.svg")).body
            viewed = await (await centre.person("watch1")).open(page.path, params={"q": "Harbour"})
            assert "Harbour" not in viewed.text and totals(viewed) == totals(page)

            listed = rows_of(await duty1.open(f"{page.path}/unreached.csv"))
            assert [each["contact"][-1] for each in listed] == ["2", "4", "3"]
            gateway.answer_to = lambda path: taken
            await duty1.send(await duty1.open(f"{page.path}/unreached?place=Matara"), "/resend")
            await centre.settle()
            page = await duty1.open(page.path)
            assert totals(page)["All"] == ["1", "3"]
            [line] = [each for each in page.all("//*[@id='timeline']//li") if "Resent" in each]
            assert "2 that had failed" in line


async def test_a_lookup_says_why_someone_was_not_sent_it(tmp_path):
    rows = "Émile,+447700900006,en,,Galle,,\nGuard,+447700900007,en,,Galle,,\n"
    (tmp_path / "people.csv").write_text(PEOPLE + rows)
    (tmp_path / "urgent.csv").write_text("name,phone,district\nNavy,+447700900008,Galle\n")
    with HttpServer() as gateway:
        common = {"kind": "sms-http", "url": gateway.url, "scopes": ["Public", "Private"]}
        sms = table("outputs", name="sms", recipients="people.csv", **common)
        sms += table("outputs", name="navy", recipients="urgent.csv", hazards=["flood"], **common)
        async with Centre(tmp_path, ACCESS + sms) as centre:
            duty1 = await (await centre.staffed()).person("duty1")
            await centre.daemon.output_runners["sms"].reply("+447700900006", "STOP")
            galle = area_xml("Galle", None)
            page = await pushed(centre, "duty1", areas=[galle])
            editor = centre.daemon.list_editor("sms")
            await editor.save("+447700900009", [Entry(name="Newcomer", places="Galle")], "duty1")
            await editor.save("+447700900007", [Entry(name="Watchman", places="Galle")], "duty1")

            async def why(words, alert=page):
                seen = await duty1.open(alert.path, params={"q": words})
                return seen.all("//*[@id='unsent-people']//td/p") or seen.all("//*[@id='reach']/p[@role]")

            assert await why("Clinic") == await why("07700 900005") == ["sms Outside this alert's area."]
            assert await why("mirissa") == ["sms Outside this alert's area."] * 2
            for words, wanted in [
                ("émile", "Sent STOP"),
                ("Navy", "set not to take this warning"),
                ("Newcomer", "added, moved or came back after it went out"),
                ("Nobody", "No list has a name, number or place with “Nobody”"),
            ]:
                [said] = await why(words)
                assert wanted in said, words
            renamed = await duty1.open(page.path, params={"q": "Watchman"})
            assert renamed.all("//*[@id='rows']//td/b") == ["Guard, Galle"] and await why("Watchman") == []

            partial = await pushed(centre, "duty1", identifier="b", areas=[galle, area_xml("Zzyx", None)])
            assert "They may be in the rest" in (await why("Clinic", partial))[0]
            private = await centre.issue(await duty1.write(scope="Private", audience="+447700900001"))
            assert "Not among those to whom this Private alert" in (await why("School", private))[0]


def test_a_search_of_a_packed_list_finds_what_reading_every_row_would(monkeypatch):
    monkeypatch.setattr("broker.outputs.recipients.packed._ROWS_SEARCHED_AT_ONCE", 7)
    names = ["Émile", "ÉCOLE 1", "විහාරය", "A.B", "Galle Fort"]
    rows = [Recipient(contact=f"+4477{n}", name=names[n % 5], places=(f"Lane {n % 3}",)) for n in range(30)]
    listed = PackedList.of(rows)
    for words in ("émile", "École", "é", "හාර", "a.b", "fort, lane 1", "447729", "lane", ",", "nobody"):
        wanted = [e for e in rows if words.lower() in f"{e.contact}|{e.name}, {e.places[0]}".lower()]
        assert list(listed.search(words)) == wanted, words
