"""Fits a text to a terminal: starts from the shortest complete text, and adds each improvement that fits."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from operator import attrgetter

from msgspec import Struct

from broker.text.terminal_limit import TerminalLimit

# The parts of a text in reading order, by paragraph.
PARAGRAPHS = (
    # The time comes before the action, lest "Leave now. From 21:30" be read as "leave from 21:30".
    ("drill", "kind", "priority", "hazard", "place", "onset", "amount", "amounts", "scale", "action", "level",
     "instruction", "shelter", "phone", "expires"),
    ("headline", "description"),
    ("original",),
    ("sent", "sender", "web", "codes", "identifier"),
    ("repeat", "closing", "acknowledge"),
)  # fmt: skip
_BLANK = {part: "" for paragraph in PARAGRAPHS for part in paragraph}

Parts = dict[str, str]


class Choice(Struct, frozen=True):
    """Take the first of these forms that fits, together with the parts in `also`."""

    rank: int
    part: str
    forms: Callable[[], Iterable[str]] | Sequence[str]
    also: Parts = {}


class Swap(Struct, frozen=True):
    """Take all of these parts together, or none. If they fit, later steps leave the part `settles` alone."""

    rank: int
    parts: Parts
    settles: str


class Run(Struct, frozen=True):
    """Take as many sentences as fit, in order. None is skipped, since the next may depend on it."""

    rank: int
    part: str
    sentences: Sequence[str]


Step = Choice | Swap | Run


class Plan(Struct, frozen=True, dict=True):
    """One language's text: its shortest whole form, and its improvements."""

    space: str
    shortest: Parts
    steps: list[Step]
    # The best form of each part whose forms are worked out only when needed.
    best: Parts = {}

    @cached_property
    def ranked_steps(self) -> list[Step]:
        return sorted(self.steps, key=attrgetter("rank"))

    @cached_property
    def fullest(self) -> Parts:
        parts = _BLANK | self.shortest | self.best
        for step in self.ranked_steps:
            if isinstance(step, Choice):
                if not callable(step.forms):
                    parts[step.part] = step.forms[0]
            elif isinstance(step, Run):
                parts[step.part] = self.space.join(step.sentences)
            else:
                parts.update((part, words) for part, words in step.parts.items() if words)
        return parts


def render(plans: Sequence[Plan], texts: Sequence[Parts], *, paragraphs: bool = False) -> str:
    if not paragraphs:
        if len(plans) == 1:
            return plans[0].space.join(filter(None, texts[0].values()))
        return "\n".join([plan.space.join(filter(None, texts[n].values())) for n, plan in enumerate(plans)])
    blocks = [
        plan.space.join(filter(None, map(texts[n].__getitem__, paragraph)))
        for n, plan in enumerate(plans)
        for paragraph in PARAGRAPHS
    ]
    return "\n\n".join(filter(None, blocks))


def shortest(plans: Sequence[Plan]) -> list[Parts]:
    return [_BLANK | plan.shortest for plan in plans]


def fit(plans: Sequence[Plan], terminal_limit: TerminalLimit) -> list[Parts]:
    """The parts of each plan, such that all of them together fit if their shortest forms do."""
    texts = [plan.fullest for plan in plans]
    if terminal_limit.fits(render(plans, texts)):
        return texts
    draft = _Draft(plans, terminal_limit)
    settled: set[tuple[int, str]] = set()
    steps = [(n, step) for n, plan in enumerate(plans) for step in plan.ranked_steps]
    if len(plans) > 1:
        steps.sort(key=lambda each: each[1].rank)
    for n, step in steps:
        if settled and (n, step.settles if isinstance(step, Swap) else step.part) in settled:
            continue
        if isinstance(step, Choice):
            for form in step.forms() if callable(step.forms) else step.forms:
                if draft.takes(n, {step.part: form, **step.also}):
                    break
        elif isinstance(step, Swap):
            if draft.takes(n, step.parts):
                settled.add((n, step.settles))
        else:
            low, high = 0, _most_sentences(step.sentences, terminal_limit)
            while low < high:
                middle = (low + high + 1) // 2
                if draft.takes(n, {step.part: plans[n].space.join(step.sentences[:middle])}):
                    low = middle
                else:
                    high = middle - 1
    return draft.texts


class _Draft:
    """The parts so far. It counts their characters, so that most changes are judged without being written."""

    def __init__(self, plans: Sequence[Plan], terminal_limit: TerminalLimit) -> None:
        self.texts = shortest(plans)
        self._plans, self._limit = plans, terminal_limit
        self._spare = (terminal_limit.most_characters or math.inf) - len(render(plans, self.texts))
        self._is_count_enough = terminal_limit.unit == "characters" and terminal_limit.charset == "unicode"

    def takes(self, n: int, changes: Parts) -> bool:
        """Changes these parts of one language's text, if the whole then fits."""
        parts, gap = self.texts[n], len(self._plans[n].space)
        spare, is_same = self._spare, True
        for part, new in changes.items():
            if (old := parts[part]) != new:
                spare += (len(old) + gap if old else 0) - (len(new) + gap if new else 0)
                is_same = False
        if is_same or spare < 0:
            return is_same
        self.texts[n] = parts | changes
        if self._is_count_enough or self._limit.fits(render(self._plans, self.texts)):
            self._spare = spare
            return True
        self.texts[n] = parts
        return False


def _most_sentences(sentences: Sequence[str], terminal_limit: TerminalLimit) -> int:
    if (room := terminal_limit.most_characters) is not None:
        for count, length in enumerate(accumulate(map(len, sentences))):
            if length > room:
                return count
    return len(sentences)
