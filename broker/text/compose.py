"""A warning as whole texts, for every terminal of a profile in each of its languages."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from broker.base.notes import Note
from broker.profile.model import Profile
from broker.profile.terminals import Medium, Terminal
from broker.profile.warning import HazardWarning
from broker.text import required_parts
from broker.text.book import find_book, need_book
from broker.text.fitting import Choice, Parts, Plan, fit, render, shortest
from broker.text.limits import check_terminals
from broker.text.model import Text
from broker.text.places import AreaNaming
from broker.text.plan import LanguagePlanner, Rank
from broker.text.terminal_limit import TerminalLimit

__all__ = ["check_terminals", "compose_ending", "compose_standing", "compose_texts"]

_SUBJECT_CHARACTERS = 130
# Room for an acknowledgement link on a usual host name, and on a short one.
_LINK_CHARACTERS = (46, 34)
# Parts that differ between a warning and an Update that tells nothing new.
_NOT_GIST = dict.fromkeys(("sent", "identifier"), "")
# The note for each fact that finds no room.
_LEFT_OUT = {
    "onset": ("time-left-out", "the time at which it starts does not fit"),
    "expires": ("end-left-out", "the time at which it ends does not fit"),
    "amount": ("amount-left-out", "the amount does not fit"),
    "amounts": ("fact-left-out", "a further amount does not fit"),
    "scale": ("fact-left-out", "the issuer's level does not fit"),
    "shelter": ("fact-left-out", "the shelter's name does not fit"),
    "phone": ("fact-left-out", "the number to ring does not fit"),
    "sender": ("source-left-out", "the issuer's name does not fit"),
}


def compose_texts(
    warning: HazardWarning, profile: Profile, *, briefer: bool = False
) -> tuple[tuple[Text, ...], list[Note]]:
    """Every terminal's texts, and notes on what they leave out. The profile has passed `check_terminals`."""
    composer = _Composer(warning, _occasion_of(warning), profile, briefer=briefer)
    return composer.texts(), composer.notes()


def compose_ending(
    warning: HazardWarning, profile: Profile, *, lifted: bool, standing: Sequence[HazardWarning] = ()
) -> tuple[Text, ...]:
    """The end of a warning for people who are still under those in `standing`, the most pressing first.

    If `lifted`, the warning goes on, but no longer where they are.
    """
    return _Composer(warning, "lifted" if lifted else _occasion_of(warning), profile, standing).texts()


def compose_standing(warning: HazardWarning, profile: Profile) -> tuple[Text, ...]:
    """A warning that goes on, for people whose other warning of the same hazard has ended."""
    return _Composer(warning, "standing", profile).texts()


def _occasion_of(warning: HazardWarning) -> required_parts.Occasion:
    return "false-alert" if warning.kind == "cancel" and warning.false_alert else warning.kind


class _Fitted(NamedTuple):
    """The languages of one text, as they fit its limit."""

    terminal_limit: TerminalLimit
    planners: Sequence[LanguagePlanner]
    plans: Sequence[Plan]
    parts: Sequence[Parts]


class _Composer:
    def __init__(
        self,
        warning: HazardWarning,
        occasion: required_parts.Occasion,
        profile: Profile,
        standing: Sequence[HazardWarning] = (),
        *,
        briefer: bool = False,
    ) -> None:
        self._briefer = briefer
        self._standing = standing
        self._warning = warning
        self._occasion = occasion
        self._profile = profile
        self._planners: dict[str, LanguagePlanner | None] = {}
        self._area_naming = AreaNaming(warning)
        self._notes: list[Note] = []
        # The texts, such as "sms (ta)", by what they lost.
        self._losses: dict[tuple[str, str], list[str]] = {}

    def texts(self) -> tuple[Text, ...]:
        return tuple(
            text
            for name, terminal in self._profile.terminals.items()
            for medium in dict.fromkeys(terminal.media)
            for text in self._terminal_texts(name, terminal, medium)
        )

    def notes(self) -> list[Note]:
        notes = list(dict.fromkeys(self._notes))
        notes += [Note(code, f"{loss}: {', '.join(texts)}") for (code, loss), texts in self._losses.items()]
        books = dict.fromkeys(each.book for each in self._planners.values() if each)
        if unchecked := [book.name for book in books if not book.checked]:
            words = f"no centre has checked these model-written phrase books: {', '.join(unchecked)}"
            notes.append(Note("model-written", words))
        for book in books:
            if book.borrowed:
                words = (
                    f"the {book.name} phrase book lacks {len(book.borrowed)} phrases, which stand in English"
                )
                notes.append(Note("phrase-book-incomplete", words))
        return notes

    def _planner(self, language: str) -> LanguagePlanner | None:
        if language not in self._planners:
            book = find_book(language, self._profile.phrase_books)
            if book is None:
                own = language in self._warning.wording and self._occasion != "lifted"
                outcome = "the issuer's own words follow English phrases" if own else "it has no texts"
                self._notes.append(Note("no-phrase-book", f"{language!r} has no phrase book, so {outcome}"))
                book = need_book("en", self._profile.phrase_books) if own else None
            self._planners[language] = (
                None
                if book is None
                else LanguagePlanner(
                    self._warning,
                    self._occasion,
                    language,
                    book,
                    self._profile,
                    self._area_naming,
                    self._notes,
                    self._standing,
                )
            )
        return self._planners[language]

    def _terminal_texts(self, name: str, terminal: Terminal, medium: Medium) -> list[Text]:
        languages = terminal.languages_for(medium, self._profile.languages)
        planners = [each for each in map(self._planner, languages) if each]
        terminal_limit = TerminalLimit.of(terminal, medium)
        groups = []
        # Fall back to English if none of the terminal's languages has a phrase book.
        for planner in planners or filter(None, [self._planner("en")]):
            groups.append(self._fitted(planner, terminal, medium, terminal_limit))
        if terminal.combine_languages and medium == "text" and len(groups) > 1:
            plans = [group.plans[0] for group in groups]
            if terminal_limit.fits(render(plans, shortest(plans))):
                together = fit(plans, terminal_limit)
                if all(
                    _says_as_much(each, group.planners[0], group.parts[0])
                    for each, group in zip(together, groups, strict=True)
                ):
                    groups = [_Fitted(terminal_limit, [each.planners[0] for each in groups], plans, together)]
        return [self._text(name, terminal, medium, *group) for group in groups]

    def _fitted(
        self, planner: LanguagePlanner, terminal: Terminal, medium: Medium, limit: TerminalLimit
    ) -> _Fitted:
        plan = planner.plan(terminal.elements, limit, spoken=medium == "audio")
        [parts] = fit([plan], limit)
        may_stretch = (
            medium == "text"
            and self._warning.priority in ("Urgent", "High")
            and self._occasion not in required_parts.ENDINGS
            and limit.limit is not None
            and (terminal.urgent_limit or 0) > limit.limit
        )
        if may_stretch and (lacking := _lacking(planner, terminal, parts)):
            higher = replace(limit, limit=terminal.urgent_limit)
            [fuller] = fit([plan], higher)
            if _lacking(planner, terminal, fuller) < lacking:
                limit, parts = higher, fuller
        return _Fitted(limit, [planner], [plan], [parts])

    def _text(
        self,
        name: str,
        terminal: Terminal,
        medium: Medium,
        terminal_limit: TerminalLimit,
        planners: Sequence[LanguagePlanner],
        plans: Sequence[Plan],
        parts: Sequence[Parts],
    ) -> Text:
        words = render(plans, parts, paragraphs=terminal_limit.limit is None)
        words = terminal_limit.spell(words) or words
        for planner, each in zip(planners, parts, strict=True):
            self._note_losses(f"{name} ({planner.language})", terminal, medium, planner, each)
        return Text(
            terminal=name,
            languages=tuple(planner.language for planner in planners),
            text=words,
            medium=medium,
            subject=_subject(planners[0], terminal_limit) if terminal.subject and medium == "text" else None,
            length=terminal_limit.length(words),
            limit=terminal_limit.limit,
            unit=terminal_limit.unit,
            model_written=not all(planner.book.checked for planner in planners),
            gist=self._gist(planners, plans, parts, terminal_limit),
            briefer=_briefer(planners[0], plans, terminal_limit, words) if self._briefer else "",
        )

    def _note_losses(
        self, label: str, terminal: Terminal, medium: Medium, planner: LanguagePlanner, parts: Parts
    ) -> None:
        facts = planner.facts(terminal.elements, medium == "audio")
        losses = [_LEFT_OUT[part] for part in facts if not parts[part]]
        if "instruction" in terminal.elements:
            if len(parts["instruction"]) < sum(map(len, planner.instruction)):
                losses.append(("instruction-left-out", "the issuer's instruction does not fit whole"))
            elif planner.foreign.instruction and not parts["original"]:
                losses.append(
                    ("instruction-not-translated", "the issuer's instruction is in another language")
                )
        if self._occasion != "lifted" and planner.places.is_vague(parts["place"]):
            losses.append(("place-not-named", "the whole area cannot be named"))
        for loss in losses:
            if label not in (labels := self._losses.setdefault(loss, [])):
                labels.append(label)

    def _gist(
        self,
        planners: Sequence[LanguagePlanner],
        plans: Sequence[Plan],
        parts: Sequence[Parts],
        terminal_limit: TerminalLimit,
    ) -> str:
        if self._occasion == "alert" and terminal_limit.limit is not None:
            # The marker takes room, so compare what this warning would show as an Update.
            markers = [required_parts.kind_forms(planner.book, "update") for planner in planners]
            marked = [each | {"kind": forms[0]} for each, forms in zip(parts, markers, strict=True)]
            if not terminal_limit.fits(render(plans, marked)):
                parts = fit(list(map(_with_marker, plans, markers)), terminal_limit)
        unsaid = _NOT_GIST | {"kind": ""} if self._occasion in ("alert", "update") else _NOT_GIST
        return render(
            plans, [each | unsaid | {"codes": each["codes"].replace("Update", "Alert")} for each in parts]
        )


def _with_marker(plan: Plan, forms: list[str]) -> Plan:
    return Plan(
        plan.space,
        plan.shortest | {"kind": min(forms, key=len)},
        [*plan.ranked_steps, Choice(Rank.KIND, "kind", forms)],
        plan.best,
    )


def _briefer(planner: LanguagePlanner, plans: Sequence[Plan], limit: TerminalLimit, words: str) -> str:
    """The text with room for a link, or else for the request to reply. Empty if `words` will do."""
    rooms = [*("x" * each for each in _LINK_CHARACTERS), planner.book.sentences("label.reply")[-1]]
    if limit.fits(f"{words} {rooms[0]}"):
        return ""
    *others, last = plans
    plans = [*others, replace(last, steps=[*last.steps, Choice(Rank.ACKNOWLEDGE, "acknowledge", rooms)])]
    *texts, parts = fit(plans, limit)
    briefer = render(plans, [*texts, parts | {"acknowledge": ""}]) if parts["acknowledge"] else ""
    return "" if briefer == words else limit.spell(briefer) or ""


def _lacking(planner: LanguagePlanner, terminal: Terminal, parts: Parts) -> int:
    """How many of the place, the time, the amount and a short source a written text lacks."""
    facts = planner.facts(terminal.elements, False)
    lacking = sum(not parts[part] for part, (rank, _) in facts.items() if rank <= Rank.SOURCE)
    return lacking + planner.places.is_vague(parts["place"])


def _says_as_much(together: Parts, planner: LanguagePlanner, alone: Parts) -> bool:
    """Whether a language keeps its place, facts and instruction when it shares one text with others."""
    placed = together["place"] == alone["place"] or not planner.places.is_vague(together["place"])
    has_facts = all(together[part] or not alone[part] for part in ("onset", "expires", "amount"))
    return placed and has_facts and together["instruction"] == alone["instruction"]


def _subject(planner: LanguagePlanner, terminal_limit: TerminalLimit) -> str:
    line = TerminalLimit(_SUBJECT_CHARACTERS, charset=terminal_limit.charset)
    plan = planner.plan((), line)
    plan = replace(plan, steps=[step for step in plan.steps if step.rank <= Rank.FULL_DRILL])
    words = render([plan], fit([plan], line))
    return line.spell(words) or words
