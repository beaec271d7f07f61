"""Plans a warning's text in one language: its parts, and which of them get room first."""

from collections.abc import Callable, Sequence
from datetime import datetime
from enum import IntEnum, auto
from functools import cached_property
from typing import NamedTuple

from broker.base.notes import Note
from broker.profile.model import Profile
from broker.profile.terminals import Element
from broker.profile.warning import SOON, HazardWarning, Wording
from broker.text import fact_forms, required_parts
from broker.text.book import Book, find_book, need_book
from broker.text.fitting import Choice, Parts, Plan, Run, Step, Swap
from broker.text.issuer import OwnWords, keeps_people_away, own_words, wording_for
from broker.text.places import AreaNaming, PlaceForms
from broker.text.sentences import one_line
from broker.text.terminal_limit import TerminalLimit

# An instruction's first sentence up to this long is worth more than the end of the warning and its source.
_SHORT_INSTRUCTION_CHARACTERS = 100
# A source's name up to this long is worth more than the rest of the instruction.
_SHORT_SOURCE_CHARACTERS = 50
# The issuer's own instruction may stand in place of these, which say no more than "listen".
_GENERAL_ACTIONS = ("monitor", "follow-instructions")
_FACT_ELEMENTS = frozenset(["onset", "expires", "instruction", "sender", "senderName"])
_MESSAGE_TYPES = {"alert": "Alert", "update": "Update", "cancel": "Cancel", "all-clear": "AllClear"}


class Rank(IntEnum):
    """The most important first."""

    CAUTION = auto()
    PLACE_AND_ONSET = auto()
    ESSENTIAL_PLACE = auto()
    UNKNOWN_HAZARD = auto()
    DECIDING_WORDS = auto()
    OWN_PHRASE = auto()
    ONSET = auto()
    AMOUNT = auto()
    FIRST_INSTRUCTION = auto()
    END = auto()
    WHOLE_PLACE = auto()
    SOURCE = auto()
    INSTRUCTION = auto()
    LISTED_ELEMENT = auto()
    HELP = auto()
    ACKNOWLEDGE = auto()
    OTHER_FACT = auto()
    KIND = auto()
    FULL_PLACE = auto()
    FULL_DRILL = auto()
    FULL_ACTION = auto()
    FOREIGN_INSTRUCTION = auto()
    FULL_FACT = auto()
    SENT = auto()
    SENDER = auto()
    HEADLINE = auto()
    FULL_HAZARD = auto()
    FULL_PRIORITY = auto()
    CLOSING = auto()
    DESCRIPTION = auto()
    EXTRA = auto()


RankedForms = dict[str, tuple[Rank, list[str]]]


class _Required(NamedTuple):
    """The parts that every text has, their shortest forms, and the steps that all terminals share."""

    forms: RankedForms
    shortest: Parts
    steps: list[Step]


class LanguagePlanner:
    """Builds the plans for one warning in one language. All terminals share it.

    `book` is the language's own, or the English one when the language has none.
    """

    def __init__(
        self,
        warning: HazardWarning,
        occasion: required_parts.Occasion,
        language: str,
        book: Book,
        profile: Profile,
        area_naming: AreaNaming,
        notes: list[Note],
        standing: Sequence[HazardWarning] = (),
    ) -> None:
        self._standing = standing
        self.warning = warning
        self.occasion = occasion
        self.language = language
        self.book = book
        self._profile = profile
        wording, rest = wording_for(warning, language, book)
        self.own = own_words(wording, warning, book, notes)
        if self.own.instruction or (self.own.description and not rest.instruction):
            rest = Wording(event=rest.event, areas=rest.areas, sender_name=rest.sender_name)
        self.foreign = own_words(rest, warning, book, notes) if rest != Wording() else OwnWords()
        # If no language of the profile can use the issuer's instruction, the English text carries it.
        self._stands_in = (
            language == "en" and bool(self.foreign.instruction) and not _served(warning, profile)
        )
        self.places = PlaceForms(warning, book, language, self.own.areas, self.foreign.areas, area_naming)
        self.action = required_parts.ENDING_ACTIONS.get(occasion, warning.action)
        # "No action is needed" must not stand beside the issuer's "do not return yet".
        self._cautioned = occasion in ("cancel", "all-clear") and keeps_people_away(warning)
        if self._cautioned:
            self.action = "follow-instructions"
        if standing:
            self.action = standing[0].action
        is_live = occasion not in required_parts.ENDINGS and not standing
        self._advice = required_parts.advice_forms(book, warning) if is_live else []
        self._variant = required_parts.variant_names(book, warning)
        self.instruction = () if occasion == "lifted" else self.own.instruction
        self._plans: dict[object, Plan] = {}
        self._time_forms: dict[tuple[str, bool], list[str]] = {}
        self._facts: dict[object, RankedForms] = {}
        self._required_by_unit: dict[bool, _Required] = {}

    def plan(
        self, elements: Sequence[Element], terminal_limit: TerminalLimit, *, spoken: bool = False
    ) -> Plan:
        unlimited = terminal_limit.limit is None
        key = (elements, unlimited, spoken, terminal_limit.unit == "bytes")
        if key not in self._plans:
            facts = self.facts(elements, spoken)
            plan = self._essentials(elements, spoken, facts, in_bytes=terminal_limit.unit == "bytes")
            for part, (rank, forms) in facts.items():
                plan.steps.append(Choice(rank, part, [min(forms, key=len)]))
                plan.steps.append(Choice(Rank.SENDER if part == "sender" else Rank.FULL_FACT, part, forms))
            plan.steps.extend(self._details(elements, spoken, unlimited))
            if self.occasion != "lifted":
                plan.steps.extend(self._own_words(elements, spoken, unlimited))
            self._plans[key] = plan
        return self._plans[key]

    def facts(self, elements: Sequence[Element], spoken: bool) -> RankedForms:
        """The time, the amount, the source and the other facts, by part. An ending has only a source."""
        key = (spoken, _FACT_ELEMENTS.intersection(elements))
        if key not in self._facts:
            found = {} if self.occasion in required_parts.ENDINGS else self._live_facts(elements, spoken)
            if senders := self._senders(elements, spoken):
                is_short = min(map(len, senders)) <= _SHORT_SOURCE_CHARACTERS
                found["sender"] = (Rank.SOURCE if is_short else Rank.OTHER_FACT, senders)
            self._facts[key] = found
        return self._facts[key]

    def _live_facts(self, elements: Sequence[Element], spoken: bool) -> RankedForms:
        book, warning, facts = self.book, self.warning, self.warning.facts
        found: RankedForms = {}
        if "onset" in elements and warning.start - warning.sent > SOON:
            element = "arrival" if warning.hazard == "tsunami" else "onset"
            found["onset"] = (Rank.ONSET, self._times(element, warning.start, spoken))
        ends = warning.expires
        if "expires" in elements and ends and ends > max(warning.start, warning.sent):
            found["expires"] = (Rank.OTHER_FACT if found else Rank.END, self._times("expires", ends, spoken))
        amounts = [fact_forms.amount_forms(book, each, spoken=spoken) for each in facts.amounts]
        if amounts:
            found["amount"] = (Rank.AMOUNT, amounts[0])
        if "instruction" in elements:
            # The issuer's own sentence says it better, where the reader has one.
            said = " ".join(self.instruction)
            names = list(filter(None, map(one_line, facts.shelter_names)))
            if names and not any(name in said for name in names) and not (said and facts.is_shelter_said):
                name = next((each for each in names if book.letters and book.letters.search(each)), names[0])
                found["shelter"] = (Rank.HELP, book.sentences("fact.shelter", name=name))
            if facts.phone and facts.phone not in said:
                found["phone"] = (Rank.HELP, book.sentences("fact.phone", number=facts.phone))
        if facts.level:
            found["scale"] = (Rank.HELP, fact_forms.level_forms(book, facts.level))
        if amounts[1:]:
            joined = [book.space.join(forms[n] for forms in amounts[1:]) for n in (0, -1)]
            found["amounts"] = (Rank.OTHER_FACT, joined)
        # Stable, so facts of one rank keep the order above; but the end of the warning gives way to them.
        return dict(sorted(found.items(), key=lambda each: each[0] == "expires"))

    def _required(self, in_bytes: bool) -> _Required:
        book, warning, occasion = self.book, self.warning, self.occasion
        names = book.phrases[f"hazard.{warning.hazard}"]
        priority_part, priorities = required_parts.priority_forms(book, occasion, warning.priority)
        required = {
            "drill": (Rank.FULL_DRILL, required_parts.drill_forms(book, warning.status)),
            "kind": (Rank.KIND, required_parts.kind_forms(book, occasion)),
            priority_part: (Rank.FULL_PRIORITY, priorities),
            "hazard": (Rank.FULL_HAZARD, required_parts.hazard_forms(book, occasion, names)),
            "place": (Rank.FULL_PLACE, required_parts.last_place_forms(book, occasion)),
            "action": (Rank.FULL_ACTION, book.sentences(f"action.{self.action}")),
        }
        if occasion in required_parts.ENDINGS:
            # Here the hazard's sentence is also what says that the warning is over.
            required["hazard"] = (Rank.KIND, required["hazard"][1])
        if self._standing:
            # "No action is needed" would be taken for the last word on every danger.
            required["action"] = (Rank.ESSENTIAL_PLACE, required_parts.standing_forms(book, self._standing))
        size = size_function(in_bytes)
        shortest = {part: min(forms, key=size) for part, (_, forms) in required.items()}
        steps: list[Step] = []
        # Terminals are checked to hold the usual phrases, so those stand until the finer ones fit.
        variants = required_parts.hazard_forms(book, occasion, self._variant)
        for part, finer in (("action", self._advice), ("hazard", variants)):
            if finer:
                steps.append(Choice(Rank.OWN_PHRASE, part, [min(finer, key=size)]))
                required[part] = (required[part][0], finer)
        if self._cautioned:
            # Terminals are checked to hold an ending with its usual action, which is shorter.
            steps.append(Choice(Rank.CAUTION, "action", [shortest["action"]]))
            shortest["action"] = ""
        return _Required(required, shortest, steps)

    def _essentials(
        self, elements: Sequence[Element], spoken: bool, facts: RankedForms, in_bytes: bool
    ) -> Plan:
        book, warning, occasion = self.book, self.warning, self.occasion
        if in_bytes not in self._required_by_unit:
            self._required_by_unit[in_bytes] = self._required(in_bytes)
        shared = self._required_by_unit[in_bytes]
        required, shortest, steps = shared.forms.copy(), shared.shortest.copy(), shared.steps.copy()
        names = self._variant or book.phrases[f"hazard.{warning.hazard}"]
        best = {}
        if events := required_parts.hazard_forms(book, occasion, self._event_names(names, elements, spoken)):
            rank = required["hazard"][0]
            if warning.hazard == "other":
                rank = Rank.UNKNOWN_HAZARD
            elif "msgType" in elements:
                rank = Rank.LISTED_ELEMENT
            required["hazard"] = (rank, events + required["hazard"][1])
        if occasion != "lifted":
            del required["place"]
            best["place"] = next(self.places.best_first())
            if "onset" in facts:
                # A list of places must leave room for the time at which the hazard comes.
                onset = {"onset": min(facts["onset"][1], key=len)}
                steps.append(Choice(Rank.PLACE_AND_ONSET, "place", self.places.essential, onset))
            steps += [
                Choice(Rank.ESSENTIAL_PLACE, "place", self.places.essential),
                Choice(Rank.WHOLE_PLACE, "place", self.places.whole),
                Choice(Rank.FULL_PLACE, "place", self.places.best_first),
            ]
        if self.instruction and "instruction" in elements:
            # Words that overruled the usual action, or that keep people away, are themselves the action.
            decides = self._cautioned or any(each.deciding_clause for each in warning.wording.values())
            whole = {"instruction": book.space.join(self.instruction)}
            rank = Rank.DECIDING_WORDS if decides else _instruction_rank(whole["instruction"])
            if self.action in _GENERAL_ACTIONS:
                steps += [Swap(rank, whole, "instruction"), Swap(rank, whole | {"action": ""}, "instruction")]
            if (first := _instruction_rank(self.instruction[0])) < rank:
                steps.append(Run(first, "instruction", self.instruction[:1]))
            steps.append(Run(rank, "instruction", self.instruction))
        steps += [Choice(rank, part, forms) for part, (rank, forms) in required.items() if forms[0]]
        if not spoken and occasion != "lifted":
            shortest["codes"] = required_parts.code_line(self._codes, elements)
        return Plan(book.space, shortest, steps, best)

    def _event_names(self, names: Sequence[str], elements: Sequence[Element], spoken: bool) -> list[str]:
        """The hazard with the issuer's name for it, which can say more: "Category 4 Cyclone"."""
        book, event = self.book, self.own.event
        if self.warning.hazard == "other":
            if event and self.occasion not in required_parts.ENDINGS:
                return [event]
            # A name in another language is better than none.
            other = event or ("" if spoken else self.foreign.event)
            return [book.best("style.aside", main=names[-1], aside=other)] if other else []
        if "msgType" in elements and not spoken:
            event = event or self.foreign.event
        elif self.occasion in required_parts.ENDINGS:
            return []
        if not event or "event" not in elements or any(event.casefold() in name.casefold() for name in names):
            return []
        if self.occasion not in required_parts.ENDINGS and any(
            name.casefold() in event.casefold() for name in names
        ):
            return [event]
        return [book.best("style.aside", main=names[-1], aside=event)]

    @cached_property
    def _codes(self) -> dict[Element, str]:
        warning = self.warning
        return {
            "msgType": _MESSAGE_TYPES[warning.kind],
            "scope": warning.scope,
            "status": warning.status,
            "category": warning.category,
            "urgency": warning.urgency,
            "severity": warning.severity,
            "certainty": warning.certainty,
        }

    def _details(self, elements: Sequence[Element], spoken: bool, unlimited: bool) -> list[Step]:
        """Steps that add the time of issue, the identifier, and the closing repeat of a spoken text."""
        book, warning = self.book, self.warning
        steps: list[Step] = []
        if "sent" in elements:
            steps.append(Choice(Rank.SENT, "sent", self._times("sent", warning.sent, spoken)))
        if "sender" in elements and not spoken and (senders := self._senders(elements, spoken)):
            steps.append(Choice(Rank.LISTED_ELEMENT, "sender", senders))
        if "identifier" in elements and not spoken and (identifier := one_line(warning.identifier)):
            steps.append(Choice(Rank.EXTRA, "identifier", [f"({identifier})"]))
        if warning.is_drill and (spoken or unlimited):
            steps.append(Choice(Rank.CLOSING, "closing", book.sentences("drill.closing")))
        if spoken:
            names = (self._variant or book.phrases[f"hazard.{warning.hazard}"])[-1:]
            again = [
                book.sentence(book.best("label.repeat")),
                required_parts.drill_forms(book, warning.status)[-1],
                required_parts.hazard_forms(book, self.occasion, names)[0],
                (self._advice or book.sentences(f"action.{self.action}"))[0],
            ]
            steps.append(Choice(Rank.CLOSING, "repeat", [book.space.join(filter(None, again))]))
        return steps

    @cached_property
    def _source_names(self) -> list[str]:
        name = self.own.sender_name or self.foreign.sender_name
        return fact_forms.source_names(name, self.warning, self.language, self._profile)

    def _senders(self, elements: Sequence[Element], spoken: bool) -> list[str]:
        names = self._source_names if "senderName" in elements else []
        if "sender" in elements and not spoken and (address := one_line(self.warning.sender)):
            both = [
                self.book.best("style.aside", main=each, aside=address)
                for each in names[:1]
                if each != address
            ]
            names = [*both, address, *names]
        if spoken:
            return [self.book.sentences("label.sender", name=each)[0] for each in names]
        return [form for each in names if each for form in self.book.sentences("label.sender", name=each)]

    def _own_words(self, elements: Sequence[Element], spoken: bool, unlimited: bool) -> list[Step]:
        book, own, foreign = self.book, self.own, self.foreign
        steps: list[Step] = []
        if own.headline and "headline" in elements:
            steps.append(Run(Rank.HEADLINE, "headline", own.headline))
        if own.description and "description" in elements:
            steps.append(Run(Rank.DESCRIPTION, "description", own.description))
        if not spoken and "web" in elements and (web := own.web or foreign.web):
            steps.append(Choice(Rank.EXTRA, "web", [web]))
        # Words in another language are added only where they displace nothing.
        if unlimited:
            fields = {
                "headline": foreign.headline,
                "instruction": foreign.instruction,
                "description": foreign.description,
            }
            if words := [each for element in fields if element in elements for each in fields[element]]:
                label = book.best("label.original") + book.colon
                steps.append(Choice(Rank.EXTRA, "original", [" ".join([label, *words])]))
        elif self._stands_in and not spoken and "instruction" in elements:
            steps.append(Run(Rank.FOREIGN_INSTRUCTION, "original", foreign.instruction))
        return steps

    def _times(self, element: str, moment: datetime, spoken: bool) -> list[str]:
        if (element, spoken) not in self._time_forms:
            sent, zone = self.warning.sent, self._profile.zone
            forms = fact_forms.time_forms(self.book, element, moment, sent, zone, spoken=spoken)
            self._time_forms[element, spoken] = forms
        return self._time_forms[element, spoken]


def _instruction_rank(words: str) -> Rank:
    return Rank.FIRST_INSTRUCTION if len(words) <= _SHORT_INSTRUCTION_CHARACTERS else Rank.INSTRUCTION


def _served(warning: HazardWarning, profile: Profile) -> bool:
    """Whether the texts in one of the profile's languages have the issuer's instruction."""
    english = need_book("en", profile.phrase_books)
    return any(
        wording_for(warning, language, find_book(language, profile.phrase_books) or english)[0].instruction
        for language in profile.languages
    )


def size_function(in_bytes: bool) -> Callable[[str], int]:
    """The function that measures a phrase: in bytes or in characters."""
    return (lambda form: len(form.encode())) if in_bytes else len
