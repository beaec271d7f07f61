"""A warning centre to try the console in, and people who use it as a browser without scripts would."""

import hashlib
import json
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple
from urllib.parse import urljoin

import aiohttp
import lxml.html

from broker.desk import account_admin
from broker.desk.situation import read_alert
from broker.store import accounts, alerts, audit
from broker.store.database import Database, database_url
from tests.servers.daemon import ACCESS, LocalDaemon
from tests.support import ROOT

PASSWORD = "monsoon kettle lantern"
STAFF = {
    "watch1": "viewer",
    "duty1": "monitor",
    "chief1": "approver",
    "chief2": "approver",
    "admin1": "admin",
}
EXERCISE = (ROOT / "examples" / "bulletin.eml").read_bytes()
# On the day of the tests' clock.
WARNING = """Department of Meteorology
FLOOD WARNING No. 1
Issued at 9.15 a.m. SLST on 4 March 2026

A flood warning is in force for Galle and Matara districts. People on low land should evacuate.
"""
FOLDER = """
[[outputs]]
name = "out"
kind = "folder"
path = "out"
statuses = ["Actual", "Exercise", "Test"]
scopes = ["Public", "Restricted"]
"""


@cache
def quick_hash():
    """At a trivial cost, so that each test need not spend seconds on signing in."""
    digest = hashlib.scrypt(PASSWORD.encode(), salt=b"salt", n=2, r=1, p=1, dklen=32)
    return f"scrypt:2:1:1:salt:{digest.hex()}"


def hire(connection, now):
    for name, role in STAFF.items():
        account_admin.add(connection, now, "test", name, f"{name.title()} ({role})", role)
        accounts.change(connection, name, password_hash=quick_hash())


def hire_into(daemon):
    database = Database(database_url("sqlite:///broker.db", daemon.folder))
    database.write_now(hire, datetime.now(UTC))
    database.close()


class Seen(NamedTuple):
    status: int
    path: str
    headers: dict
    body: bytes

    @property
    def tree(self):
        return lxml.html.fromstring(self.body.decode())

    @property
    def text(self):
        return " ".join(self.tree.text_content().split())

    @property
    def key(self):
        """That of the draft or alert whose page this is."""
        return self.path.split("/")[3]

    def all(self, xpath):
        return [" ".join(each.text_content().split()) for each in self.tree.xpath(xpath)]

    def form(self, action):
        """The form whose action ends so, or None."""
        return next((f for f in self.tree.forms if f.get("action", self.path).endswith(action)), None)

    def fields(self, action, /, **changes):
        """What a browser would send. A change to None leaves a field out, and one to a list repeats it."""
        form = self.form(action)
        assert form is not None, f"no form for {action} in: {self.text[:600]}"
        changes = {name.replace("__", "."): value for name, value in changes.items()}
        kept = [(name, value) for name, value in form.form_values() if name not in changes]
        listed = {name: value if isinstance(value, list) else [value] for name, value in changes.items()}
        pairs = kept + [(name, str(v)) for name, values in listed.items() for v in values if v is not None]
        return [(name, value.replace("\n", "\r\n")) for name, value in pairs]

    def json(self):
        return json.loads(self.body)


class Person:
    def __init__(self, url):
        self.url = url
        self.session = aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True))

    async def ask(self, method, path, **options):
        async with self.session.request(method, self.url + path, **options) as answer:
            return Seen(answer.status, answer.url.path, answer.headers, await answer.read())

    async def open(self, path, **options):
        return await self.ask("GET", path, **options)

    async def send(self, page, action, /, **changes):
        target = (
            urljoin(page.path, page.form(action).get("action", "")) if page.form(action) is not None else ""
        )
        return await self.ask("POST", target, data=page.fields(action, **changes))

    async def sign_in(self, name, password=PASSWORD):
        return await self.send(await self.open("/console/sign-in"), "/sign-in", name=name, password=password)

    async def paste(self, text):
        return await self.send(await self.open("/console/new"), "/bulletins", text=text)

    async def write(self, status="Actual", hazard="flash-flood", **changes):
        """A saved draft that lacks nothing."""
        editor = await self.send(await self.open("/console/new"), "/new", hazard=hazard, status=status)
        return await self.send(editor, "/edit", **{"places": "LK-31"} | changes)

    async def preview(self, editor, **changes):
        return await self.ask(
            "POST", editor.path.replace("/edit", "/preview"), data=editor.fields("/edit", **changes)
        )

    async def findings(self, editor, **changes):
        answer = await self.preview(editor, **changes)
        assert answer.status == 200, answer.text
        return answer._replace(body=answer.json()["html"].encode()).all("//ul[@class='findings']/li")

    async def authenticate(self, editor, **changes):
        """As one who has read the preview and overrules every doubt."""
        html = (await self.preview(editor, **changes)).json()["html"]
        seen = " ".join(lxml.html.fromstring(html).xpath("//@data-doubt"))
        return await self.send(editor, "/edit", step="authenticate", seen=seen, **changes)

    async def approve(self, key):
        review = await self.open(f"/console/drafts/{key}")
        real = "yes" if review.tree.xpath("//*[@name='real']") else None
        return await self.send(
            review, "/approve", real=real, seen=review.tree.xpath("//*[@name='seen']/@value")
        )


class Centre(LocalDaemon):
    def __init__(self, folder, config=ACCESS + FOLDER, **options):
        super().__init__(folder, config, **options)
        self._people = AsyncExitStack()
        self._staff = {}

    async def __aexit__(self, *_):
        await self._people.aclose()
        await self.stop()

    async def staffed(self):
        await self.daemon.database.write(hire, self.clock())
        return self

    def stranger(self):
        person = Person(self.url)
        self._people.push_async_callback(person.session.close)
        return person

    async def person(self, name):
        """Signed in, and the same one each time."""
        if name not in self._staff:
            self._staff[name] = self.stranger()
            assert (await self._staff[name].sign_in(name)).path == "/console"
        return self._staff[name]

    async def issue(self, editor, **changes):
        """Have duty1's draft authenticated and approved. Gives its alert's page, once it has gone out."""
        review = await (await self.person("duty1")).authenticate(editor, **changes)
        assert review.path == f"/console/drafts/{editor.key}", review.text
        chief1 = await self.person("chief1")
        sent = await chief1.approve(editor.key)
        assert sent.path.startswith("/console/alerts/"), sent.text
        await self.settle()
        return await chief1.open(sent.path)

    async def alerts(self):
        return await self.daemon.database.read(alerts.listed)

    async def cap(self, key):
        return read_alert((await self.get(f"/api/v1/alerts/{key}/cap")).body)

    async def trail(self):
        """Oldest first."""
        return (await self.daemon.database.read(audit.entries, limit=1000))[::-1]
