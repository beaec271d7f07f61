"""Pages for those who are warned: the alerts in force, and the link by which a recipient acknowledges."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from aiohttp import web

from broker.desk.areas import pickable, subdivisions
from broker.desk.warned_areas import WarnedArea
from broker.geo.places.place import Place
from broker.profile.model import Profile
from broker.service.conversion.pool import ConversionFault
from broker.service.delivery.sender import ACKNOWLEDGE_PATH
from broker.service.lifecycle import transitions
from broker.service.lifecycle.transitions import NotFound
from broker.service.queries import StoredAlert, acknowledge_link, delivery_by_token, warning_cards
from broker.text.book import find_book, need_book
from broker.web.console.context import PageContext, Pages, redirect
from broker.web.console.labels import labels, language_of, offered

pages = Pages()

_ALERTS_SHOWN = 50
# After this the page is served without the rest, and calls no place safe from them.
_AREAS_WAIT_SECONDS = 5.0


async def shown_on_receiver(ctx: PageContext) -> list[StoredAlert]:
    """Safety rule 5: a Restricted alert needs an account, and a Private one is never shown."""
    scopes = ("Public", "Restricted") if ctx.may("viewer") else ("Public",)
    overview = await ctx.console.overview.current()
    # A warning whose Update this reader may not see stays, or it would look as if the danger were over.
    shown = (
        each
        if each.scope in scopes
        else next((e for e in overview.told_before.get(each.key, ()) if e.scope in scopes), None)
        for each in overview.in_force
    )
    return list(dict.fromkeys(filter(None, shown)))


@pages.get("/live", "public")
async def receiver(ctx: PageContext) -> web.Response:
    shown, language = await shown_on_receiver(ctx), language_of(ctx)
    profile = ctx.desk.profile()
    return await ctx.page(
        "live.html",
        cards=await ctx.read(warning_cards, shown[:_ALERTS_SHOWN], language),
        more=len(shown[_ALERTS_SHOWN:]),
        calls=[each.key for each in shown],
        language=language,
        languages=offered(ctx),
        areas=await _areas(ctx, shown[:_ALERTS_SHOWN]),
        divisions=await ctx.in_thread(lambda: _divisions(profile, language)),
        say=labels(language),
        book=find_book(language, profile.phrase_books) or need_book("en", profile.phrase_books),
    )


@pages.get("/live/{key}/map.svg", "public")
async def receiver_map(ctx: PageContext) -> web.Response:
    if (stored := await _shown(ctx)).outcome != "converted":
        raise NotFound("that alert has no map of its whole area", "Read its text.")
    svg = await ctx.console.media.alert_map(stored, ellipses=False, phone="phone" in ctx.query)
    return ctx.conditional_response(svg, "image/svg+xml")


@pages.get("/live/{key}/{number}/map.svg", "public")
async def warning_map(ctx: PageContext) -> web.Response:
    stored, number = await _shown(ctx), _number(ctx)
    if stored.outcome != "converted" or not (area := (await _areas(ctx, [stored])).get((stored.key, number))):
        raise NotFound("that warning has no map of its whole area", "Read its text.")
    label = ", ".join(area.names[language_of(ctx)])
    svg = await ctx.console.media.warning_map(stored, number, label, phone="phone" in ctx.query)
    return ctx.conditional_response(svg, "image/svg+xml")


@pages.get("/live/{key}/{number}/outline.json", "public")
async def warning_outline(ctx: PageContext) -> web.Response:
    rings = await ctx.console.media.outline(await _shown(ctx), _number(ctx))
    return ctx.conditional_response(rings, "application/json")


@pages.get("/live/{key}/{number}.wav", "public")
async def receiver_speech(ctx: PageContext) -> web.Response:
    for card in await ctx.read(warning_cards, [await _shown(ctx)], language_of(ctx)):
        if str(card.number) == ctx.path["number"]:
            wav = await ctx.console.media.speech(card.text, card.language)
            return web.Response(body=wav, content_type="audio/wav")
    raise NotFound("that alert has no such warning", "Load the page again.")


@pages.get(ACKNOWLEDGE_PATH + "{token}", "link")
async def acknowledgement_page(ctx: PageContext) -> web.Response:
    """Opening it acknowledges nothing, since phones and mail filters open links by themselves."""
    delivery = await ctx.read(delivery_by_token, ctx.secret)
    stored = await ctx.read(transitions.found, delivery.alert_key)
    language = next(iter(delivery.payload.get("languages", ())), "en")
    return await ctx.page(
        "acknowledge.html", delivery=delivery, stored=stored, language=language, say=labels(language)
    )


@pages.post(ACKNOWLEDGE_PATH + "{token}", "link", 1000)
async def acknowledge(ctx: PageContext) -> web.Response:
    if not (await ctx.read(delivery_by_token, ctx.secret)).acknowledged_at:
        await ctx.write(acknowledge_link, ctx.now, ctx.secret)
    return redirect(f"{ACKNOWLEDGE_PATH}{ctx.secret}")


def _divisions(profile: Profile, language: str) -> list[tuple[str, str, list[tuple[str, str]]]]:
    """The places that a reader can choose: each division's id and name, with those of its subdivisions."""

    def named(places: Iterable[Place]) -> list[tuple[str, str]]:
        return sorted(((e.id, e.names.get(language, e.name)) for e in places), key=lambda each: each[1])

    children = subdivisions(profile.country, profile.places)
    divisions = (each for each in pickable(profile.country).values() if each.kind != "country")
    return [(id, name, named(children.get(id, ()))) for id, name in named(divisions)]


async def _areas(ctx: PageContext, shown: list[StoredAlert]) -> dict[tuple[str, int], WarnedArea]:
    areas: dict[tuple[str, int], WarnedArea] = {}
    with suppress(TimeoutError):
        async with asyncio.timeout(_AREAS_WAIT_SECONDS):
            for stored in shown:
                with suppress(ConversionFault):
                    found = await asyncio.shield(ctx.console.media.warned_areas(stored, list(offered(ctx))))
                    areas |= {(stored.key, number): area for number, area in enumerate(found)}
    return areas


def _number(ctx: PageContext) -> int:
    if not (text := ctx.path["number"]).isdecimal() or len(text) > 3:
        raise NotFound("that alert has no such warning", "Load the page again.")
    return int(text)


async def _shown(ctx: PageContext) -> StoredAlert:
    for each in (await shown_on_receiver(ctx))[:_ALERTS_SHOWN]:
        if each.key == ctx.path["key"]:
            return each
    raise NotFound("that alert is not in force", "Load the page again.")
