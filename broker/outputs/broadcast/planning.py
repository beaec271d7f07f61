"""What one alert puts on air, replaces and stops, given what its chain has broadcast before.

A CAP Cancel only stops the repeats: a phone that has shown "Evacuate" shows nothing more. So the end of a
warning is a broadcast of its own (safety rule 11). Cells reach beyond any polygon, so a plain ending is kept
well away from every warning that still stands (safety rule 10).
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import msgspec
import shapely
from msgspec import Struct
from msgspec.structs import replace

from broker.cap.model import Alert, Area, NamedValue, Reference, Ring, is_drill
from broker.geo.outwards import shape_of, simplify_outwards
from broker.geo.shape import Shape
from broker.outputs.base import OutboundMessage, RoutedAlert
from broker.outputs.broadcast.config import USUAL_CHANNELS, CellBroadcastConfig, Level, level_of
from broker.outputs.endings import bare_ending, standing_beside
from broker.outputs.expiry import expiry_of
from broker.outputs.published import info_of
from broker.outputs.recipients.changes import facts_digest, is_same_hazard, is_same_onset
from broker.outputs.recipients.texts import most_urgent_first
from broker.outputs.terminals import narrowed
from broker.profile.vocabulary import Hazard
from broker.profile.warning import ENDINGS, HazardWarning
from broker.result import ConvertedWarning
from broker.text.compose import compose_ending, compose_standing, compose_texts
from broker.text.model import Text

# As a recipient, so that the outbox words a waiting ending again when another warning comes.
_EVERY_PHONE = "cell-broadcast"
# An ending whose polygons come too near a warning is cut in two, at most so many times over.
_MOST_CUTS = 3
_NOWHERE = shape_of(())


class Broadcast(Struct, frozen=True, kw_only=True):
    """The payload of one request. It is stored, so its field names are fixed."""

    cap: Alert
    # None for a Cancel, which has no text.
    hazard: Hazard | None = None
    level: Level | None = None
    is_ending: bool = False
    # What a later warning of the chain is compared with.
    facts: str = ""
    onset: datetime | None = None

    @classmethod
    def of(cls, outbound: OutboundMessage) -> "Broadcast":
        return msgspec.convert(outbound.payload, cls)

    @property
    def rings(self) -> tuple[Ring, ...]:
        return self.cap.infos[0].areas[0].polygons

    @property
    def reference(self) -> Reference:
        return Reference(self.cap.sender, self.cap.identifier, self.cap.sent)


class BroadcastPlan:
    def __init__(
        self, config: CellBroadcastConfig, routed: RoutedAlert, earlier: Sequence[OutboundMessage]
    ) -> None:
        assert routed.result.alert is not None, "only an alert is released"
        self._config, self._routed, self._alert = config, routed, routed.result.alert
        self._profile = narrowed(routed.profile, config.terminal)
        # A reload may have given this output's name to another kind.
        self._earlier = [Broadcast.of(each) for each in earlier if each.recipient == _EVERY_PHONE]
        # By hazard, where the last word is a warning.
        self._warned: dict[Hazard, Shape] = {}
        for each in self._earlier:
            if each.hazard:
                before, area = self._warned.get(each.hazard, _NOWHERE), shape_of(each.rings)
                self._warned[each.hazard] = _less(before, area) if each.is_ending else _joined([before, area])
        self._warnings = sorted(routed.result.warnings, key=lambda each: most_urgent_first(each.warning))
        self._is_partial_cancel = any(note.code == "cancelled-in-part" for note in routed.result.notes)

    def messages(self) -> list[OutboundMessage]:
        """The warnings first, so that no failure between two requests leaves a gap."""
        live = [each for each in self._warnings if each.warning.kind not in ENDINGS]
        on_air = [(each.warning, new) for each in live if (new := self._warning(each))]
        kept = {new.cap.identifier for _, new in on_air}
        # Whether an earlier Update or Cancel arrived is not known, so all that went before is cited again.
        stale = [each for each in self._earlier if each.hazard and each.cap.identifier not in kept]
        stale = [each for each in stale if self._may_be_on_air(each) and not self._is_partial_cancel]
        planned = []
        for warning, new in on_air:
            replaced = [each for each in stale if each.hazard == new.hazard and self._config.takes_updates]
            if replaced and new not in self._earlier:
                references = tuple(each.reference for each in replaced)
                new = replace(new, cap=replace(new.cap, msg_type="Update", references=references))
                stale = [each for each in stale if each not in replaced]
            planned.append(_outbound(new, expiry_of(warning, self._routed)))
        if stale:
            references = tuple(each.reference for each in stale)
            cancel = replace(self._header("cancel"), msg_type="Cancel", references=references)
            planned.append(_outbound(Broadcast(cap=cancel)))
        standing = [(warning, shape_of(new.rings)) for warning, new in on_air]
        return planned + [_outbound(each) for each in self._endings(standing)]

    def _may_be_on_air(self, broadcast: Broadcast) -> bool:
        expires = broadcast.cap.infos[0].expires
        return expires is None or expires > self._alert.sent

    def _warning(self, converted: ConvertedWarning) -> Broadcast | None:
        warning = converted.warning
        area = warning.shape or _NOWHERE
        if warning.partly_placed or not warning.shape:
            # Nobody can be ruled out, so those who had the warning get its Update.
            area = _joined([area, self._warned.get(warning.hazard, _NOWHERE)])
        if area.is_empty:
            return None
        terminal = self._config.terminal
        texts: Sequence[Text] = [t for t in converted.texts if (t.terminal, t.medium) == (terminal, "text")]
        texts = texts or compose_texts(warning, self._profile)[0]
        new = self._broadcast(warning, texts, self._rings(area), level_of(warning), converted.area_names())
        expires = expiry_of(warning, self._routed)
        infos = tuple(replace(info, expires=expires) for info in new.cap.infos)
        new = replace(
            new, cap=replace(new.cap, infos=infos), facts=facts_digest(warning), onset=warning.onset
        )
        # Every broadcast sounds every phone's alarm, so one that says nothing new is not made.
        cited = {reference for each in self._earlier for reference in each.cap.references}
        for old in self._earlier:
            if old.facts == new.facts and old.rings == new.rings and old.reference not in cited:
                lasts = (old.cap.infos[0].expires or expires) >= expires
                if lasts and old.onset and is_same_onset(old.onset, warning):
                    return old
        return new

    def _endings(self, own: list[tuple[HazardWarning, Shape]]) -> Iterator[Broadcast]:
        ended = [each.warning for each in self._warnings if each.warning.kind in ENDINGS]
        others = [(each, each.shape) for each, _ in standing_beside(self._routed) if each.shape]
        is_cancel = self._alert.msg_type == "Cancel"
        for hazard in dict.fromkeys([*(each.hazard for each in ended), *self._warned]):
            warned = self._warned.get(hazard, _NOWHERE)
            # Those under this alert's own warning of the hazard have just heard it. So have those under a
            # hazard that is new to the chain, which may be this one renamed.
            goes_on = _joined(
                area for each, area in own if each.hazard == hazard or each.hazard not in self._warned
            )
            named = [each for each in ended if each.hazard == hazard]
            if self._is_partial_cancel:
                goes_on = _less(warned, _joined(each.shape for each in named if each.shape))
            standing = [*others, *(each for each in own if each[0].hazard != hazard)]
            for warning in named[:1] if is_cancel else named:
                area = warned if is_cancel or not warning.shape else warning.shape
                yield from self._ending(warning, False, area, goes_on, standing)
                warned = _less(warned, self._with_overshoot(area))
            if is_cancel and named:
                continue
            if is_cancel or self._routed.result.outcome != "incomplete":
                yield from self._ending(
                    bare_ending(self._routed, hazard), not is_cancel, warned, goes_on, standing
                )

    def _ending(
        self,
        warning: HazardWarning,
        lifted: bool,
        area: Shape,
        goes_on: Shape,
        standing: list[tuple[HazardWarning, Shape]],
    ) -> Iterator[Broadcast]:
        if area.is_empty:
            return
        # On the channel of the most pressing warning that it ends, so that the same phones show it.
        levels = [each.level for each in self._earlier if each.hazard == warning.hazard and each.level]
        level = level_of(warning)
        if levels and not is_drill(warning.status):
            level = min(levels, key=list(USUAL_CHANNELS).index)
        reach = self._with_overshoot(self._with_overshoot(area))
        near = sorted((e for e in standing if e[1].intersects(reach)), key=lambda e: most_urgent_first(e[0]))
        in_force = _joined([goes_on, *(shape for _, shape in near)])
        plain = list(self._clear_of(area, in_force))
        for rings in plain:
            texts = compose_ending(warning, self._profile, lifted=lifted)
            yield replace(self._broadcast(warning, texts, rings, level), is_ending=True)
        if not near:
            return
        still = [each for each, _ in near]
        if same := next((each for each in still if is_same_hazard(each, warning)), None):
            # "The flood warning is withdrawn" would be read as the end of the flood.
            texts, coded = compose_standing(same, self._profile), same
        else:
            texts = compose_ending(warning, self._profile, lifted=lifted, standing=still)
            coded = replace(warning, action=still[0].action)
        for rings in self._clear_of(_less(area, _joined(map(shape_of, plain))), goes_on):
            yield replace(self._broadcast(coded, texts, rings, level), hazard=warning.hazard, is_ending=True)

    def _clear_of(self, area: Shape, in_force: Shape) -> Iterator[tuple[Ring, ...]]:
        """Polygons for the area, less what is so near a warning that people under it might hear them."""
        forbidden = self._with_overshoot(in_force)
        # Simplifying needs some room to grow into.
        pieces = [_less(area, forbidden.buffered(100 * self._config.overshoot_km + 100))]
        for _ in range(_MOST_CUTS + 1):
            too_near = []
            for piece in (each for each in pieces if not each.is_empty):
                if shape_of(rings := self._rings(piece)).intersects(forbidden):
                    too_near += _halves(piece)
                else:
                    yield rings
            pieces = too_near

    def _with_overshoot(self, shape: Shape) -> Shape:
        if shape.is_detailed:
            shape = shape_of(self._rings(shape))
        return shape.buffered(1000 * self._config.overshoot_km)

    def _rings(self, shape: Shape) -> tuple[Ring, ...]:
        return simplify_outwards(shape, self._config.max_shapes, self._config.max_points)

    def _broadcast(
        self,
        warning: HazardWarning,
        texts: Sequence[Text],
        rings: tuple[Ring, ...],
        level: Level,
        names: Sequence[str] = (),
    ) -> Broadcast:
        config = self._config
        area = Area(description=", ".join(names) or "Broadcast area", polygons=rings)
        infos = []
        for number, text in enumerate(texts):
            info = info_of(warning, text.languages[0])
            channel = NamedValue(config.channel_parameter, str(config.channel(level, number == 0)))
            event = config.events.get(level, info.event)
            infos.append(
                replace(info, event=event, description=text.text, parameters=(channel,), areas=(area,))
            )
        digest = hashlib.sha256(msgspec.json.encode([[each.text for each in texts], rings])).hexdigest()[:8]
        cap = replace(self._header(digest), infos=tuple(infos))
        return Broadcast(cap=cap, hazard=warning.hazard, level=level)

    def _header(self, suffix: str) -> Alert:
        return Alert(
            identifier=f"{self._routed.key}-{suffix}",
            sender=self._config.sender,
            sent=self._alert.sent,
            status=self._alert.status,
            msg_type="Alert",
            source=f"{self._alert.sender},{self._alert.identifier}",
            scope="Public",
        )


def _outbound(broadcast: Broadcast, expires: datetime | None = None) -> OutboundMessage:
    return OutboundMessage(
        recipient=_EVERY_PHONE,
        label="Every phone in the area",
        payload=msgspec.to_builtins(broadcast),
        part=broadcast.cap.identifier,
        # A warning that is planned again as it was is skipped, if it is known to have been sent.
        fingerprint=broadcast.cap.identifier if broadcast.facts else None,
        expires=expires,
        is_ending=broadcast.is_ending,
    )


def _joined(shapes: Iterable[Shape]) -> Shape:
    return Shape.union([each for each in shapes if not each.is_empty] or [_NOWHERE])


def _less(shape: Shape, other: Shape) -> Shape:
    return shape if other.is_empty else Shape.of(shape.geometry - other.geometry)


def _halves(shape: Shape) -> list[Shape]:
    west, south, east, north = shape.geometry.bounds
    if east - west > north - south:
        half = shapely.box(west - 1, south - 1, (west + east) / 2, north + 1)
    else:
        half = shapely.box(west - 1, south - 1, east + 1, (south + north) / 2)
    return [Shape.of(shape.geometry & half), Shape.of(shape.geometry - half)]
