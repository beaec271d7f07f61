"""What an issuer's free text claims, clause by clause. `decision` says what follows from each claim."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Literal, NamedTuple

from broker.cap.model import Info
from broker.profile import words
from broker.profile.hazards import all_denied, all_named, test_wording
from broker.profile.vocabulary import Hazard

Claim = Literal[
    "test",  # "This is only a test"
    "ended",  # "The warning is cancelled", in a title
    "no-danger",  # "No tsunami threat", "Green warning", or an ending in running text
    "no-warning",  # an event that says nothing else
    "no-warning-headline",
    "leave",  # everyone must evacuate
    "some-leave",
    "stay",  # nobody should evacuate
    "some-stay",
    "indoors",  # everyone must stay inside
    "some-indoors",
    "instruction",  # any instruction but "no action is needed"
]
# With the folded clause that first makes each claim.
Claims = dict[Claim, str]

# What bears on the decision stands near the start of a field.
_READ_CHARS = 1500
_SENTENCE = re.compile(r"(?s).+?(?:(?<!\b[Nn][Oo])[.!?;]+(?=\s|$)|[。\uff01\uff1f\uff1b]|\n\s*[\n*•-]|$)")
_CLAUSE_END = re.compile(
    r"(?i)[,:()/|、\uff0c\uff1a\u2013\u2014]|[.*=#]{3,}|\s-+\s|\b(?:but|so|and(?= do| evacuate| leave))\b"
)
_QUOTED = re.compile(r"""["“«「][^"”»」]{1,200}["”»」]|(?<!\w)['\u2018][^'\u2019]{1,200}['\u2019](?!\w)""")
# Sentence patterns, matched against folded text. Each {name} is a list in data/wording.toml.
_SHAPES = {
    "leave": r"^(?: {everyone})*(?: {evacuate_all}| evacuate $)",
    "stay": r" (?:{stay}|no evacuations?(?= $| {after_noun} ))(?! {manner} )(?= )",
    "some-stay": r" {against}(?: (?!{delay} )\S+){{0,3}} evacuate(?! {manner} )(?= )",
    # "No warning sirens" is about sirens.
    "compound": r"^ no (?:warnings?|alerts?) (?!{after_noun} )\S",
    "indoors": r" {indoors}(?= )",
    "ended": r"(?P<subject> \S+)(?:(?: (?:for|in|on|over|no|number) .{{1,150}}? {auxiliary})?"
    r"(?: {auxiliary})*|(?: for(?: \S+){{1,3}}?)) {ended}(?= )",
    "ending": r"^(?: the)?(?: {ended}| all clear) $|^(?: the)? {ending}(?: \S+){{0,4}}? {warning} ",
    "no-danger": r" {no_danger}(?= )",
    "green": r"^ {green} |^ green(?: \S+){{1,2}} warning | {green_level} ",
    "test": r"^(?: {everyone})* {test_declared}(?: only| message)*(?: $| of (?:\S+ ){{0,6}}{tested} )"
    r"|^(?: {test_alone})+ $",
    "qualified": r" (?:for|to|in|on|at|along|from|outside|above|beyond|inland) (?!(?:this time|present) )",
}


class _Clause(NamedTuple):
    text: str
    # What stands before it in its sentence, and may name who is meant.
    lead: str
    # False if it is quoted, reported, asked or made to depend on something.
    asserted: bool


_Parted = dict[str, list[_Clause]]


def claims_of(infos: Iterable[Info], hazard: Hazard, note: str = "") -> Claims:
    """The claims made by info blocks that translate each other. `note` is the alert's <note>."""
    claims: Claims = {}
    # Each text is parted once, however many fields and blocks hold it.
    parted: _Parted = {}
    for info in infos:
        for text in (info.instruction, info.headline, info.event, info.description):
            if text not in parted:
                parted[text] = list(_clauses(text))
        found = (*_orders(info, parted), *_denials(info, parted, hazard), *_declared_tests(info, note))
        for claim, clause in found:
            claims.setdefault(claim, clause)
    return claims


def caution_at(sentence: str) -> str | None:
    """If a sentence tells people not to return, the folded words before that advice; otherwise None."""
    folded = words.fold(sentence)
    found = words.find("keep_away", folded)
    if not found and words.find("going_back", folded) and words.find("not_yet", folded):
        found = words.find("going_back", folded)
    return folded.partition(found)[0] if found else None


@cache
def _shape(name: str) -> re.Pattern[str]:
    lists = {
        key: "(?:" + "|".join(re.escape(each.strip()) for each in words.wording(key)) + ")"
        for key in re.findall(r"\{([a-z_]+)\}", _SHAPES[name])
    }
    return re.compile(_SHAPES[name].format_map(lists))


def _clauses(text: str, most_chars: int | None = _READ_CHARS) -> Iterator[_Clause]:
    text = text[:most_chars].strip()
    # A field that is all in quotation marks quotes nobody.
    unquoted = text if _QUOTED.fullmatch(text.rstrip(".")) else _QUOTED.sub(" quoted ", text)
    conditions = words.wording("condition")
    for sentence in _SENTENCE.findall(unquoted):
        folded, pieces = words.fold(sentence), _CLAUSE_END.split(sentence)
        asserted = not sentence.endswith(("?", "\uff1f")) and not words.find("hearsay", folded)
        clauses = [each for each in (map(words.fold, pieces) if pieces[1:] else [folded]) if each.strip()]
        conditional = any(each.startswith(conditions) for each in clauses)
        lead = ""
        for clause in clauses:
            yield _Clause(clause, lead, asserted and not conditional)
            lead = (lead + clause)[-_READ_CHARS:]


def _affirms(clause: _Clause, start: int, end: int) -> bool:
    """Whether the words between these offsets are neither negated, conditional nor postponed."""
    before, after = clause.text[:start] + " ", " " + clause.text[end:]
    before = re.sub(r" (?:do not|don t) (?:hesitate|forget|fail) to $", " ", before.rstrip() + " ")
    # In "Evacuate now do not wait" a second order begins.
    after = re.split(" do not | don t | and ", after)[0] + " "
    return clause.asserted and not (
        any(words.find(kind, before) for kind in ("negation", "condition", "not_yet"))
        or any(words.find(kind, after) for kind in ("negation", "condition"))
    )


def _affirmed(kind: str, clause: _Clause) -> bool:
    found = words.find(kind, clause.text)
    start = clause.text.find(found) if found else 0
    return bool(found and _affirms(clause, start, start + len(found)))


def _is_for_all(clause: _Clause, start: int = 0) -> bool:
    """Whether an order is for everyone. "Those on the shore must evacuate" is not."""
    before = (clause.lead + clause.text[:start]).split()
    return all(f" {word} " in words.wording("everyone") or all_named(word) for word in before[:12])


def _orders(info: Info, parted: _Parted) -> Iterator[tuple[Claim, str]]:
    for text in (info.instruction, info.headline, info.event, info.description):
        for clause in parted[text]:
            if found := _shape("stay").search(clause.text):
                if clause.asserted or words.find("condition", clause.text[found.end() :]):
                    is_for_all = clause.asserted and _is_for_all(clause, found.start())
                    yield "stay" if is_for_all else "some-stay", clause.text
            elif clause.asserted and _shape("some-stay").search(clause.text):
                yield "some-stay", clause.text
            elif _affirmed("evacuate", clause):
                is_for_all = bool(_shape("leave").match(clause.text)) and _is_for_all(clause)
                is_named = text is info.event and bool(words.find("evacuation_order", clause.text))
                yield "leave" if is_for_all or is_named else "some-leave", clause.text
            if (found := _shape("indoors").search(clause.text)) and _affirms(clause, *found.span()):
                yield "indoors" if _is_for_all(clause, found.start()) else "some-indoors", clause.text
            elif _affirmed("shelter", clause):
                yield "some-indoors", clause.text
    if any(not each.text.startswith(words.wording("no_action")) for each in parted[info.instruction]):
        yield "instruction", ""


def _denials(info: Info, parted: _Parted, hazard: Hazard) -> Iterator[tuple[Claim, str]]:
    """Claims that there is no danger, or that it has ended. A claim is ignored if the text partly retracts
    it.
    """
    titles: tuple[tuple[Claim, str], ...] = (
        ("no-warning", info.event),
        ("no-warning-headline", info.headline),
    )
    goes_on = _goes_on(f"{info.event}. {info.headline}")
    for claim, title in titles:
        clauses = parted[title]
        if clauses and all(_is_no_warning(each, first=not n) for n, each in enumerate(clauses)):
            yield claim, clauses[0].text
            continue
        for clause in () if goes_on else clauses:
            if _says_ended(clause, hazard):
                yield "ended", clause.text
            elif _says_no_danger(clause, hazard) or (clause.asserted and _shape("green").search(clause.text)):
                yield "no-danger", clause.text
    names = {word for area in info.areas for word in words.fold(area.description[:_READ_CHARS]).split()}
    for text in (info.description, info.instruction):
        said = [
            each.text for each in parted[text] if _says_ended(each, hazard) or _says_no_danger(each, hazard)
        ]
        for folded in said if said and not _goes_on(text) else ():
            # Running text also tells of other places.
            if not (found := _shape("qualified").search(folded)) or folded[found.end() :].split()[-1:] in (
                [name] for name in names - {"coast", "district", "province", "area", "areas"}
            ):
                yield "no-danger", folded


def _goes_on(text: str) -> bool:
    return bool(
        words.find("goes_on", re.sub(" no longer in (?:effect|force)", "", words.fold(text[:_READ_CHARS])))
    )


def _is_no_warning(clause: _Clause, *, first: bool) -> bool:
    """Whether a title's first clause says "no warning", or a later clause adds no hazard and no order."""
    openings = words.wording("no_warning")
    if clause.text.startswith(openings) or clause.text[1:].startswith(openings):
        return not (_is_other_noun(clause.text) or words.find("goes_on_for", clause.text))
    return not (
        first or all_named(clause.text) or _goes_on(clause.text) or words.find("warning", clause.text)
    )


def _is_other_noun(folded: str) -> bool:
    return bool(_shape("compound").match(folded) or words.find("not_no_warning", folded))


def _says_ended(clause: _Clause, hazard: Hazard) -> bool:
    """Whether the clause says that this warning has ended, rather than a school day or another hazard."""
    text, said = clause.text, False
    if words.find("ended", text) and (found := _shape("ended").search(text)):
        subject = f"{found['subject']} "
        is_ours = subject in words.wording("warning") or (
            # "Rain has ended" is weather, not a cancellation.
            bool(all_named(subject)) and " cancel" in found[0]
        )
        said = is_ours and _affirms(clause, found.end("subject"), found.end())
        said = said and not words.find("negation", re.sub(r" no (?=longer|\d)", " ", found[0]))
    said = said or (
        clause.asserted and bool(_shape("ending").search(text)) and not words.find("negation", text)
    )
    said = said or (text.startswith(" all clear ") and _affirmed("all_clear", clause))
    if not said and _affirmed("ended_elsewhere", clause):
        # Other languages order their words freely.
        said = bool(words.find("warning", text) or all_named(text))
    return said and _is_about(clause, hazard)


def _says_no_danger(clause: _Clause, hazard: Hazard) -> bool:
    text = clause.text
    if not clause.asserted or not words.find("negation", text) or words.find("so_far", text):
        return False
    if _is_other_noun(text) or words.find("condition", text):
        return False
    if _shape("no-danger").search(text):
        return _is_about(clause, hazard) and " of " not in text.replace(" risk of a", "")
    return hazard in all_denied(text) and hazard not in all_named(text)


def _is_about(clause: _Clause, hazard: Hazard) -> bool:
    named = all_named(clause.text) | all_denied(clause.text)
    return not named or hazard in named or hazard == "other"


def _declared_tests(info: Info, note: str) -> Iterator[tuple[Claim, str]]:
    fields = (info.event, info.headline, info.description, info.instruction, note)
    if not test_wording(" ".join(fields[:2]), " ".join(fields[2:])):
        return
    if words.find("not_test", words.fold(" ".join(fields))):
        return
    for text in fields:
        for clause in _clauses(text, None):
            is_said = _shape("test").search(clause.text) or _affirmed("test_unspaced", clause)
            if clause.asserted and is_said:
                yield "test", clause.text
                return
