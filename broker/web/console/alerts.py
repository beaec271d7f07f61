"""One alert: its page, its form for filing, its reliability, and what a person may do about it."""

from datetime import datetime
from typing import Any, Literal

from aiohttp import web

from broker.base.errors import InputError
from broker.base.spreadsheet import Cell, write_csv
from broker.bulletin.parameters import parameter
from broker.cap.model import Alert, is_drill
from broker.desk import coverage, history, reliability, unsent
from broker.desk.alert_form import local_time, read_time
from broker.desk.new_drafts import FollowUp
from broker.desk.situation import read_alert
from broker.service.lifecycle import transitions
from broker.service.lifecycle.missed import MissedPerson, people_of
from broker.service.queries import (
    DeliveryState,
    StoredAlert,
    alerts_with_missed_people,
    delivery_times,
    failed_delivery_keys,
    original_cap,
)
from broker.web.console import media
from broker.web.console.context import PageContext, Pages, download, redirect
from broker.web.routing import RowId

pages = Pages()

ROWS_SHOWN = 100
_MESSAGES_SHOWN, _DOTS_DRAWN, _PRINTED = 20, 300, 2000
_MISSED_READ = 1000


@pages.get("/console/alerts/{key}", "viewer")
async def alert_page(ctx: PageContext) -> web.Response:
    state, after_id = ctx.field("state", DeliveryState | Literal[""]), ctx.field("after", RowId, "0")
    values = await _record(ctx)
    stored, words = values["stored"], _words(ctx, "q")
    totals = await ctx.console.counts.totals(stored)
    counts = totals.by_place
    found = await ctx.in_thread(lambda: coverage.in_place(counts, words)) if words else counts
    wanted, listed = coverage.search_words(words), unsent.Listed()
    if words and stored.released_at:
        listed = await unsent.listed_under(ctx.daemon, stored, values["profile"], wanted)
    rows = await ctx.read(
        coverage.lookup, stored, wanted, listed.told, found, state or None, after_id, _MESSAGES_SHOWN + 1
    )
    values |= await ctx.read(history.alert_timeline, stored, values["draft"], totals)

    def by_place() -> dict[str, Any]:
        places = coverage.totals(found, smallest=bool(words))
        return {
            "places": places,
            "everyone": coverage.total(found),
            "not_reached": coverage.total(counts).not_reached,
            "verdict": words and coverage.area_verdict(words, values["alert"], values["profile"]),
            "has_map": not words and coverage.can_be_mapped(places, values["profile"]),
            # It changes with the map's colours and dots, so that the browser fetches the map again.
            "map_version": "-".join(
                str(each.people[name]) for each in places[:5] for name in ("failed", "waiting")
            ),
        }

    values |= await ctx.in_thread(by_place) | {"words": words, "state": state}
    short = await ctx.read(alerts_with_missed_people, ctx.now, ctx.daemon.outputs, stored.id)
    values["missed_count"] = sum(each.people for each in short)
    values["missed"] = await _missed(ctx, _MISSED_READ) if short else []
    values |= {"listed": listed, "most_read": unsent.MOST_READ}
    failing = (await ctx.console.overview.current()).failing
    values["failing_outputs"] = [e.name for e in failing if e.part == "output" and e.name in totals.by_output]
    return await ctx.page("alert.html", rows=rows, most=ROWS_SHOWN, most_rows=_MESSAGES_SHOWN, **values)


@pages.get("/console/alerts/{key}/reach.svg", "monitor")
async def reach_map(ctx: PageContext) -> web.Response:
    values = await _record(ctx)
    counts = await ctx.console.counts.of(values["stored"])
    is_few = 0 < coverage.total(counts).not_reached <= _DOTS_DRAWN
    lost = await ctx.read(coverage.unreached, values["stored"], None, _DOTS_DRAWN) if is_few else []
    profile = values["profile"]
    # It stands beside a table, so it is narrow on any screen.
    svg = await media.draw_layers(lambda: coverage.map_layers(counts, lost, profile), profile, phone=True)
    return ctx.conditional_response(svg, "image/svg+xml")


@pages.get("/console/alerts/{key}/unreached", "monitor")
async def unreached_page(ctx: PageContext) -> web.Response:
    values = await _record(ctx)
    stored = values["stored"]
    people = await ctx.read(coverage.unreached, stored, await _place_keys(ctx, stored), _PRINTED + 1)
    return await ctx.page(
        "unreached.html", listed=people, most=_PRINTED, place=_words(ctx, "place"), **values
    )


@pages.get("/console/alerts/{key}/unreached.csv", "monitor")
async def unreached_csv(ctx: PageContext) -> web.Response:
    stored = await _stored(ctx)
    people = await ctx.read(coverage.unreached, stored, await _place_keys(ctx, stored), None)
    rows = ([e.label, ", ".join(e.places), e.recipient, e.reach, e.detail] for e in people)
    table = await ctx.in_thread(lambda: write_csv([["name", "place", "contact", "state", "cause"], *rows]))
    return download(table, f"not-reached-{stored.key}.csv", "text/csv; charset=utf-8")


@pages.get("/console/alerts/{key}/form", "viewer")
async def event_of_interest(ctx: PageContext) -> web.Response:
    return await ctx.page("form.html", **await _record(ctx))


@pages.get("/console/alerts/{key}/map.svg", "viewer")
async def alert_map(ctx: PageContext) -> web.Response:
    svg = await ctx.console.media.alert_map(await _stored(ctx), ellipses=True, phone="phone" in ctx.query)
    return ctx.conditional_response(svg, "image/svg+xml")


@pages.get("/console/alerts/{key}/cap.xml", "viewer")
async def original(ctx: PageContext) -> web.Response:
    stored = await _stored(ctx)
    return download(await ctx.read(original_cap, stored.id), f"{stored.key}.xml", "application/octet-stream")


@pages.post("/console/alerts/{key}/follow", "monitor")
async def follow(ctx: PageContext) -> web.Response:
    key = await ctx.desk.from_alert(ctx.actor, ctx.path["key"], ctx.field("kind", FollowUp))
    return redirect(f"/console/drafts/{key}/edit")


@pages.post("/console/alerts/{key}/release", "approver")
async def release(ctx: PageContext) -> web.Response:
    stored = await _stored(ctx)
    # A second click finds it already released.
    if stored.needs_person or not stored.approved_by:
        if not is_drill(stored.status) and ctx.form.get("real") != "yes":
            raise InputError("this is a REAL warning, and you have not confirmed that", "Nothing was sent.")
        await ctx.daemon.release(stored.key, ctx.actor, ctx.field("note", str))
    return redirect(f"/console/alerts/{stored.key}")


@pages.post("/console/alerts/{key}/reject", "approver")
async def reject(ctx: PageContext) -> web.Response:
    await ctx.daemon.reject(ctx.path["key"], ctx.actor, ctx.field("note", str))
    return redirect("/console")


@pages.post("/console/alerts/{key}/resend", "monitor")
async def resend(ctx: PageContext) -> web.Response:
    """Resend the deliveries that the form names, or else all that failed, in one place or everywhere."""
    stored = await _stored(ctx)
    for key in ctx.form.getall("delivery", []):
        await ctx.daemon.resend(key, ctx.actor)
    if "delivery" not in ctx.form:
        failed = await ctx.read(failed_delivery_keys, stored.id, await _place_keys(ctx, stored))
        await ctx.daemon.resend_failed(stored.key, failed, ctx.actor)
    return redirect(f"/console/alerts/{stored.key}#deliveries")


@pages.post("/console/alerts/{key}/missed/resend", "monitor")
async def resend_missed(ctx: PageContext) -> web.Response:
    await ctx.daemon.resend_missed(ctx.path["key"], ctx.actor)
    return redirect(f"/console/alerts/{ctx.path['key']}")


@pages.post("/console/alerts/{key}/missed/accept", "monitor")
async def accept_missed(ctx: PageContext) -> web.Response:
    note, seen = ctx.field("note", str), ctx.field("seen", int)
    await ctx.daemon.accept_missed(ctx.path["key"], ctx.actor, note, seen)
    return redirect(f"/console/alerts/{ctx.path['key']}")


@pages.get("/console/alerts/{key}/missed.csv", "monitor")
async def missed_csv(ctx: PageContext) -> web.Response:
    rows = [[each.label, each.recipient, " ".join(each.outputs), each.cause] for each in await _missed(ctx)]
    table = await ctx.in_thread(lambda: write_csv([["name_and_place", "contact", "outputs", "cause"], *rows]))
    return download(table, f"missed-{ctx.path['key']}.csv", "text/csv; charset=utf-8")


@pages.get("/console/alerts/{key}/reliability", "monitor")
async def reliability_page(ctx: PageContext) -> web.Response:
    return await ctx.page("reliability.html", most=5 * ROWS_SHOWN, **await _reliability(ctx))


@pages.post("/console/alerts/{key}/reliability", "monitor")
async def set_window(ctx: PageContext) -> web.Response:
    values = await _reliability(ctx)
    if not (window := values["window"]):
        return await ctx.page("reliability.html", 400, most=5 * ROWS_SHOWN, **values)
    await ctx.write(history.set_window, ctx.now, ctx.actor, ctx.path["key"], window.event, window.impact)
    return redirect(f"/console/alerts/{ctx.path['key']}/reliability")


@pages.get("/console/alerts/{key}/reliability.csv", "monitor")
async def reliability_csv(ctx: PageContext) -> web.Response:
    values = await _reliability(ctx)
    stored, window = values["stored"], values["window"]
    columns = reliability.Reached.__struct_fields__
    times = [
        stored.identifier,
        stored.status,
        window and window.event,
        window and window.impact,
        stored.released_at,
    ]

    def table() -> bytes:
        rows = ([*times, *(getattr(row, name) for name in columns)] for row in values["rows"])
        header = ["identifier", "status", "event_at", "impact_at", "issued_at", *columns]
        return write_csv([header, *(map(_cell, row) for row in rows)])

    return download(await ctx.in_thread(table), f"reliability-{stored.key}.csv", "text/csv; charset=utf-8")


def _cell(value: Cell | datetime) -> Cell:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    return round(value, 4) if isinstance(value, float) else value


async def _stored(ctx: PageContext) -> StoredAlert:
    return await ctx.read(transitions.found, ctx.path["key"])


def _words(ctx: PageContext, field: str) -> str:
    """A viewer may not learn who is on a list, so cannot search."""
    return " ".join(ctx.field(field, str)[:100].split()) if ctx.may("monitor") else ""


async def _place_keys(ctx: PageContext, stored: StoredAlert) -> list[str] | None:
    words = _words(ctx, "place")
    return coverage.keys_of(coverage.in_place(await ctx.console.counts.of(stored), words)) if words else None


async def _missed(ctx: PageContext, most: int | None = None) -> list[MissedPerson]:
    return await ctx.read(people_of, ctx.now, ctx.daemon.outputs, ctx.path["key"], most)


async def _record(ctx: PageContext) -> dict[str, Any]:
    cap, values = await ctx.read(history.alert_record, ctx.path["key"])
    # An old alert's profile may have left the configuration.
    profile = ctx.daemon.setup.profiles.get(values["stored"].profile) or ctx.desk.profile()
    return values | {"alert": await ctx.in_thread(lambda: read_alert(cap, profile)), "profile": profile}


async def _reliability(ctx: PageContext) -> dict[str, Any]:
    values = await _record(ctx)
    stored, profile, bulletin = values["stored"], values["profile"], values["bulletin"]
    if not (issued := stored.released_at):
        raise InputError("this alert has not gone out", "It has no reliability.")
    event, impact = _default_times(values["alert"], bulletin.received_at if bulletin else stored.sent)
    typed = await ctx.read(history.typed_window, stored.key)
    event, impact = typed or (event.replace(microsecond=0), impact)
    event = read_time(ctx.field("event", str), profile) or event
    impact = read_time(ctx.field("impact", str), profile) or impact
    window = reliability.Window(event, impact) if impact and impact > event else None
    times = await ctx.read(delivery_times, stored.id)
    rows = await ctx.in_thread(lambda: reliability.reached(times, issued, window))
    return values | {
        "window": window,
        "event": local_time(event, profile, seconds=True),
        "impact": local_time(impact, profile, seconds=True),
        "rows": rows,
        "terminals": reliability.by_terminal(rows, window),
    }


def _default_times(alert: Alert, first_heard: datetime) -> tuple[datetime, datetime | None]:
    """The event's time and that of its impact, as far as the alert gives them."""
    onset = min((info.onset for info in alert.infos if info.onset), default=None)
    try:
        origin = datetime.fromisoformat(parameter(alert.infos[0], "EventOriginTime") if alert.infos else "")
    except ValueError:
        return first_heard, onset
    return origin if origin.tzinfo else first_heard, onset
