"""The recipient lists, and the inbox."""

import base64
from typing import Annotated
from urllib.parse import urlencode

import msgspec
from aiohttp import web
from msgspec import Meta

from broker.base.errors import InputError
from broker.outputs.recipients.lists import Recipient
from broker.service.queries import inbox_done, inbox_items
from broker.service.subscribers.editing import MAX_IMPORT_BYTES, Entry, ListEditor
from broker.web.console.context import FORM_BYTES, PageContext, Pages, download, redirect
from broker.web.routing import RowId

pages = Pages()

_INBOX_SHOWN, _DONE_SHOWN = 200, 50
_COUNTS = ("added", "changed", "removed", "unchanged")


@pages.get("/console/subscribers", "monitor")
async def subscribers_page(ctx: PageContext) -> web.Response:
    names = [name for name, runner in ctx.daemon.output_runners.items() if runner.roster]
    if not names:
        return await ctx.page("subscribers.html", names=names)
    editor = ctx.daemon.list_editor(ctx.field("output", str, names[0]))
    words = ctx.field("q", Annotated[str, Meta(max_length=200)])
    found = await editor.search(words)
    imported = {name: ctx.field(name, int) for name in _COUNTS if name in ctx.query}
    return await ctx.page(
        "subscribers.html", names=names, editor=editor, words=words, found=found, imported=imported
    )


@pages.get("/console/subscribers/edit", "monitor")
async def subscriber_page(ctx: PageContext) -> web.Response:
    editor, contact = _editor(ctx), ctx.field("contact", str)
    rows, is_stopped = await editor.rows_of(contact) if contact else ([], False)
    entries = [*map(_entry, rows), Entry()]
    values = {"contact": contact, "is_new": not contact, "is_stopped": is_stopped, "problem": ""}
    return await ctx.page("subscriber.html", editor=editor, entries=entries, **values)


@pages.post("/console/subscribers/edit", "monitor")
async def save_subscriber(ctx: PageContext) -> web.Response:
    editor, contact, step = _editor(ctx), ctx.field("contact", str), ctx.field("step", str, "save")
    columns = {name: ctx.form.getall(name, []) for name in Entry.__struct_fields__}
    typed = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=False)]
    is_new = bool(ctx.form.get("is_new"))
    try:
        entries = [each for each in _checked(typed) if each != Entry()] or [Entry()]
        if is_new and (await editor.rows_of(editor.contact(contact)))[0]:
            raise InputError("that contact is on the list already", "Search for it, and edit it.")
        await editor.save(
            contact, None if step == "restore" else [] if step == "remove" else entries, ctx.actor
        )
    except InputError as error:
        values = {"contact": contact, "is_new": is_new, "is_stopped": False, "problem": str(error)}
        return await ctx.page("subscriber.html", 400, editor=editor, entries=typed, **values)
    return redirect(
        f"/console/subscribers?{urlencode({'output': editor.name, 'q': editor.contact(contact)})}"
    )


# The preview's form brings the file back, in base64 and then escaped.
@pages.post("/console/subscribers/import", "monitor", 2 * MAX_IMPORT_BYTES + FORM_BYTES)
async def import_subscribers(ctx: PageContext) -> web.Response:
    editor, replace = _editor(ctx), bool(ctx.form.get("replace"))
    if not ctx.upload and not ctx.form.get("kept"):
        raise InputError("there is no file", "Go back and choose one.")
    data = ctx.upload[1] if ctx.upload else ctx.field("kept", bytes)
    report = await editor.import_csv(data, ctx.actor, replace=replace, apply=not ctx.upload)
    if report.is_applied:
        # By a redirect, so that reloading the page does not import it again.
        counts = {name: getattr(report, name) for name in _COUNTS}
        return redirect(f"/console/subscribers?{urlencode({'output': editor.name} | counts)}")
    kept = base64.b64encode(data).decode()
    return await ctx.page("subscriber_import.html", editor=editor, report=report, replace=replace, kept=kept)


@pages.get("/console/subscribers/export", "monitor")
async def export_subscribers(ctx: PageContext) -> web.Response:
    editor = _editor(ctx)
    return download(await editor.export_csv(ctx.actor), f"{editor.name}.csv", "text/csv; charset=utf-8")


@pages.get("/console/inbox", "monitor")
async def inbox_page(ctx: PageContext) -> web.Response:
    waiting = await ctx.read(inbox_items, _INBOX_SHOWN + 1, after_id=ctx.field("after", RowId, "0"))
    done = await ctx.read(inbox_items, _DONE_SHOWN, is_done=True)
    return await ctx.page(
        "inbox.html", waiting=waiting[:_INBOX_SHOWN], has_more=bool(waiting[_INBOX_SHOWN:]), done=done
    )


@pages.post("/console/inbox", "monitor")
async def finish_inbox_item(ctx: PageContext) -> web.Response:
    await ctx.write(inbox_done, ctx.now, [ctx.field("item", RowId)], ctx.actor)
    return redirect("/console/inbox")


def _editor(ctx: PageContext) -> ListEditor:
    return ctx.daemon.list_editor(ctx.field("output", str))


def _checked(typed: list[dict[str, str]]) -> list[Entry]:
    try:
        return msgspec.convert(typed, list[Entry])
    except msgspec.ValidationError:
        raise InputError("a field is too long", "Keep each under 300 characters.") from None


def _entry(row: Recipient) -> Entry:
    lat, lon = map(str, row.point or ("", ""))
    several = {name: ", ".join(getattr(row, name)) for name in ("languages", "places", "groups")}
    return Entry(name=row.name, terminal=row.terminal, lat=lat, lon=lon, **several)
