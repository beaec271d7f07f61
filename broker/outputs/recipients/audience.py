"""Decides who on a recipient list gets which text, for the SMS, e-mail and voice outputs."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from broker.outputs.base import OutboundMessage, Output, OutputConfig, RoutedAlert
from broker.outputs.endings import standing_beside
from broker.outputs.recipients.addressing import Addressees, addressees
from broker.outputs.recipients.contacts import check_country
from broker.outputs.recipients.list_file import ListFile
from broker.outputs.recipients.lists import Contact, Recipient
from broker.outputs.recipients.located import Everyone, Listing, LocatedList, Locator, People
from broker.outputs.recipients.packed import PackedList
from broker.outputs.recipients.texts import Channel, RecipientText, RecipientTexts, most_urgent_first
from broker.profile.model import Profile
from broker.profile.vocabulary import Hazard
from broker.profile.warning import HazardWarning

log = logging.getLogger(__name__)

# A longer list is planned in batches of so many people.
BATCH_SIZE = 500

Plan = Callable[[RoutedAlert, Sequence[OutboundMessage]], list[OutboundMessage]]


class Batch(Struct, frozen=True):
    """Some of an alert's recipients. `plan` takes what was sent earlier to just these."""

    contacts: list[str]
    plan: Plan
    # Which of the alert's warnings they get in it, counted in the order of sending. None for endings alone.
    turn: int | None


class ListConfig(OutputConfig, frozen=True, kw_only=True):
    """The keys of an output that sends to a list."""

    recipients: str
    # ISO 3166-1 alpha-2: where the list's national phone numbers and place names belong.
    country: str | None = None
    # False sends each Restricted and Private alert that it takes to the whole list, whoever it names.
    read_addresses: bool = True
    # Whether anyone may join the list by SMS. By default, only if the output takes just Public alerts.
    join: bool | None = None


class ListOutput(Output):
    """An output that sends to a recipient list. A subclass sets `_audience` and implements `send`."""

    _audience: "Audience"

    @property
    def problem(self) -> str | None:
        return self._audience.problem

    def plan(self, routed: RoutedAlert, earlier: Sequence[OutboundMessage]) -> list[OutboundMessage]:
        return self._audience.plan(routed, earlier)


def audience_of(output: Output) -> "Audience | None":
    return getattr(output, "_audience", None)


class Audience:
    def __init__(
        self, path: Path, channel: Channel, country: str | None, read_addresses: bool = True
    ) -> None:
        check_country(country)
        self.kind: Contact = "email" if channel == "email" else "phone"
        self.country = country
        self.file = ListFile(path, self.kind, country)
        self._reads_addresses = read_addresses
        self.channel = channel
        self._locator = Locator(country)
        self._from_file = cache(lambda: LocatedList(self.file.read(), self._locator, is_logged=True))
        # By an alert's key, those who have not acknowledged it on another output.
        self.escalated: dict[str, list[Recipient]] = {}
        # Only they are sent anything.
        self.is_standby = False
        self.amend((), ())

    @property
    def problem(self) -> str | None:
        return self.file.problem

    def amend(
        self, added: Sequence[Recipient], stopped: Collection[str], removed: Iterable[str] = ()
    ) -> None:
        """Sets the changes to the file, for the alerts that are planned from now on.

        An added row takes the place of the file's rows for that contact. A stopped contact gets nothing.
        The file's rows for the `removed` contacts do not count.
        """
        listing = Listing(LocatedList(PackedList.of(added), self._locator), frozenset(stopped))
        self._amendments = listing, listing.hidden.union(removed, (each.contact for each in added))

    def rows(self) -> Iterator[Recipient]:
        """Everyone who can be sent a warning."""
        for listing in self.everyone().listings:
            yield from (each for each in listing.located.listed if each.contact not in listing.hidden)

    def in_file(self, contacts: Collection[str]) -> list[Recipient]:
        return People(Listing(self._from_file()), contacts).recipients if contacts else []

    def locate(self, profiles: Iterable[Profile]) -> None:
        """Does now what the first warning under each of these profiles would have to wait for."""
        for profile in profiles:
            self._from_file().under(profile.country, profile)

    def plan(self, routed: RoutedAlert, earlier: Sequence[OutboundMessage]) -> list[OutboundMessage]:
        """A message for each text of each recipient, in the order in which they should go."""
        return self._plan(self._everyone_for(routed), None, None, None, routed, earlier)

    def batches(self, routed: RoutedAlert, told: Sequence[str]) -> Iterator[Batch] | None:
        """What `plan` gives, a few people at a time; or None if there are only a few.

        `told` are the contacts of `earlier`, by how long ago they last heard. Batches may repeat a message.
        """
        everyone = self._everyone_for(routed)
        if sum(len(each.located.listed) for each in everyone.listings) + len(told) <= BATCH_SIZE:
            return None
        return self._batches(everyone, routed, told)

    def count(self, routed: RoutedAlert, told: Sequence[str]) -> int:
        """About how many contacts the batches hold."""
        reached = (
            len(rows)
            for each in (() if _is_cancel(routed) else routed.result.warnings)
            for listing in self._everyone_for(routed).listings
            for rows in listing.located.rows_reached(each.warning, routed.profile)
        )
        return max(sum(reached), len(told))

    def sample(self, routed_alerts: Iterable[RoutedAlert], most: int) -> tuple[Plan, float]:
        """`plan` for about `most` of the people in these alerts' areas, and how many each stands for."""
        inside: dict[LocatedList, NDArray[np.bool_]] = {}
        for routed in routed_alerts:
            for located in (each.located for each in self._everyone_for(routed).listings):
                is_inside = inside.setdefault(located, np.zeros(len(located.listed), bool))
                for each in routed.result.warnings:
                    for rows in located.rows_reached(each.warning, routed.profile):
                        is_inside[rows] = True
        weight = max(sum(int(each.sum()) for each in inside.values()) / most, 1.0)
        random, contacts = np.random.default_rng(0), list[str]()
        for located, is_inside in inside.items():
            rows = np.flatnonzero(is_inside)
            chosen = random.permutation(rows)[: round(len(rows) / weight)]
            contacts += located.listed.contacts(chosen)

        def plan(routed: RoutedAlert, earlier: Sequence[OutboundMessage]) -> list[OutboundMessage]:
            return self._plan(self._everyone_for(routed), None, contacts, None, routed, earlier)

        return plan, weight

    def everyone(self) -> Everyone:
        added, changed = self._amendments
        return Everyone((added, Listing(self._from_file(), changed)), added.hidden)

    def _addressees(self, routed: RoutedAlert) -> Addressees | None:
        alert = routed.result.alert
        if not alert or alert.scope == "Public" or not self._reads_addresses:
            return None
        return addressees(alert, self.kind, self.country, self.everyone().groups)

    def _everyone_for(self, routed: RoutedAlert) -> Everyone:
        everyone = self._addressed(routed)
        listings = () if self.is_standby else everyone.listings
        if escalated := self.escalated.get(routed.key):
            listings += (Listing(LocatedList(PackedList.of(escalated), self._locator), everyone.stopped),)
        return Everyone(listings, everyone.stopped)

    def _addressed(self, routed: RoutedAlert) -> Everyone:
        """Those who may see this alert."""
        everyone = self.everyone()
        if (named := self._addressees(routed)) is None:
            return everyone
        # Someone who is named in person gets it wherever they are, and need not be on the list.
        in_person = {each: Recipient(contact=each) for each in sorted(named.contacts)}
        for row in everyone.rows_of(named.contacts):
            in_person[row.contact] = structs.replace(row, places=(), point=None)
        members = (each for each in everyone.rows_in(named.groups) if each.contact not in in_person)
        located = LocatedList(PackedList.of(chain(in_person.values(), members)), self._locator)
        return Everyone((Listing(located, everyone.stopped),), everyone.stopped)

    def _batches(self, everyone: Everyone, routed: RoutedAlert, told: Sequence[str]) -> Iterator[Batch]:
        composed = RecipientTexts(routed, self.channel)

        def batches(contacts: Iterator[str], turn: int | None) -> Iterator[Batch]:
            while some := list(dict.fromkeys(islice(contacts, BATCH_SIZE))):
                yield Batch(some, partial(self._plan, everyone, composed, some, turn), turn)

        if _is_cancel(routed):
            yield from batches(iter(told), None)
            return
        positions = {contact: position for position, contact in enumerate(told)}
        is_served = np.zeros(len(told), bool)

        def in_order(index: int, warning: HazardWarning) -> Iterator[str]:
            arrival = partial(composed.arrival_at, index) if warning.facts.arrivals else None
            is_inside = np.zeros(len(told), bool)
            for listing in everyone.listings:
                for contact in listing.located.contacts_reached(warning, routed.profile, arrival):
                    if contact in positions:
                        is_inside[positions[contact]] |= contact not in listing.hidden
                    elif contact not in listing.hidden:
                        yield contact
            is_served[is_inside] = True
            yield from (told[position] for position in np.flatnonzero(is_inside).tolist())

        for turn, (index, warning) in enumerate(_in_turn(composed)):
            yield from batches(in_order(index, warning), turn)
        yield from batches((told[position] for position in np.flatnonzero(~is_served).tolist()), None)

    def _plan(
        self,
        everyone: Everyone,
        composed: RecipientTexts | None,
        contacts: Collection[str] | None,
        turn: int | None,
        routed: RoutedAlert,
        earlier: Sequence[OutboundMessage],
    ) -> list[OutboundMessage]:
        """With a `turn`, only that warning's messages, and the endings of those who get no later one."""
        # A reload may have given this output's name to another kind.
        had = [(outbound, RecipientText.of(outbound)) for outbound in earlier if "to" in outbound.payload]
        texts = RecipientTexts(routed, self.channel, had)
        if composed:
            texts.share_texts(composed)
        before: dict[Recipient, dict[Hazard, None]] = defaultdict(dict)
        named = self._addressees(routed)
        is_for_all = named is None or (_is_cancel(routed) and not named)
        for _, content in had:
            if content.to.contact not in everyone.stopped and (
                is_for_all or (named and named.include(content.to))
            ):
                before[content.to][content.hazard] = None
        listed = [People(listing, contacts) for listing in everyone.listings]
        rows = {each for people in listed for each in people.recipients}
        if routed.beside:
            _find_standing(routed, texts, [*listed, self._people(e for e in before if e not in rows)])
        if _is_cancel(routed):
            left_out = self._beyond_a_partial_cancel(routed, list(before))
            for recipient, hazards in before.items():
                for hazard in hazards:
                    if recipient not in left_out.get(hazard, ()):
                        texts.add_cancel(recipient, hazard)
            return texts.outbound_messages

        # Someone removed from the list still gets this chain's later messages, at their old place.
        on_the_list = {each.contact for each in rows}
        gone = self._people(each for each in before if each.contact not in on_the_list)
        told, turns = self._warn_those_inside(routed, texts, [*listed, gone])
        warned = len(texts.outbound_messages)
        for recipient, hazards in before.items():
            now = told[recipient.contact]
            for hazard in sorted(hazards.keys() - now):
                if routed.result.outcome == "incomplete" and texts.warnings:
                    # Part of the area is not known, so nobody can be told that they are out of it.
                    texts.add_unplaced(recipient, hazard)
                elif now <= hazards.keys():
                    # Only if no hazard is new to them. A new one may be this one renamed, not lifted.
                    texts.add_lifted(recipient, hazard)
        endings = texts.outbound_messages[warned:]
        if turn is not None:
            later = {each.recipient for each in chain(*turns[turn + 1 :])}
            turns, endings = [turns[turn]], [each for each in endings if each.recipient not in later]
        # Those who know nothing go first, and then those who have waited longest for news.
        last_heard = {outbound.recipient: position for position, outbound in enumerate(earlier)}
        return [
            *chain(*(sorted(each, key=lambda m: last_heard.get(m.recipient, -1)) for each in turns)),
            *endings,
        ]

    def _people(self, recipients: Iterable[Recipient]) -> People:
        return People(Listing(LocatedList(PackedList.of(recipients), self._locator)))

    def _beyond_a_partial_cancel(
        self, routed: RoutedAlert, told: list[Recipient]
    ) -> dict[Hazard, set[Recipient]]:
        """By hazard, the recipients outside the area that a Cancel names. They are not sent it."""
        if not any(note.code == "cancelled-in-part" for note in routed.result.notes):
            return {}
        people = self._people(told)
        beyond: dict[Hazard, set[Recipient]] = {}
        for warning in (each.warning for each in routed.result.warnings):
            reached = people.reached(warning, routed.profile)
            beyond.setdefault(warning.hazard, set(told)).difference_update(reached)
        return beyond

    def _warn_those_inside(
        self, routed: RoutedAlert, texts: RecipientTexts, lists: list[People]
    ) -> tuple[dict[str, set[Hazard]], list[list[OutboundMessage]]]:
        """Gives the hazards that each contact is warned of, and each warning's messages in their turn."""
        told: dict[str, set[Hazard]] = defaultdict(set)
        # A list may be shared with an SMS output: those whose terminal only shows text are not rung.
        unserved = {
            name.lower()
            for name, terminal in routed.profile.terminals.items()
            if self.channel == "voice" and "audio" not in terminal.media
        }
        turns = []
        for index, warning in _in_turn(texts):
            start = len(texts.outbound_messages)
            if warning.shape is None:
                log.warning("a %s warning has no area, so no recipient with a place gets it", warning.hazard)
            inside = [each for people in lists for each in people.reached(warning, routed.profile)]
            if warning.facts.arrivals:
                inside.sort(key=lambda each: texts.arrival_at(index, each.places))
            for recipient in inside:
                if recipient.terminal not in unserved:
                    texts.add_warning(recipient, index)
                    told[recipient.contact].add(warning.hazard)
            turns.append(texts.outbound_messages[start:])
        return told, turns


def _is_cancel(routed: RoutedAlert) -> bool:
    return bool(routed.result.alert and routed.result.alert.msg_type == "Cancel")


def _in_turn(texts: RecipientTexts) -> list[tuple[int, HazardWarning]]:
    """The warnings with their indexes. Among equally urgent ones, the first to strike goes first."""
    warnings = enumerate(each.warning for each in texts.warnings)
    return sorted(warnings, key=lambda each: (most_urgent_first(each[1]), max(each[1].start, each[1].sent)))


def _find_standing(routed: RoutedAlert, texts: RecipientTexts, lists: list[People]) -> None:
    """Finds the other warnings in force for each recipient."""
    for warning, profile in sorted(standing_beside(routed), key=lambda each: most_urgent_first(each[0])):
        for recipient in dict.fromkeys(chain(*(people.reached(warning, profile) for people in lists))):
            texts.standing[recipient].append(warning)
