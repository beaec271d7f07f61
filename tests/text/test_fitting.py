"""Fitting judges most changes by their length. The judge here writes out every one."""

import random

import pytest

from broker.text.fitting import PARAGRAPHS, Choice, Plan, fit, render, shortest
from broker.text.terminal_limit import TerminalLimit

LIMITS = (TerminalLimit(130), TerminalLimit(200, "bytes"), TerminalLimit(2, "sms-parts"))


def random_plan(chance):
    def words():
        return chance.choice("aé€ක") * chance.choice([0, 1, 5, 12, 30])

    steps = [
        Choice(chance.randrange(9), chance.choice(PARAGRAPHS[0][4:]), [words(), words()]) for _ in range(30)
    ]
    return Plan(chance.choice(["", " "]), {"hazard": "Flood."}, steps)


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("languages", [1, 3])
def test_each_step_takes_its_first_form_that_fits(limit, languages):
    chance, judged = random.Random(1), 0
    for _ in range(100):
        plans = [random_plan(chance) for _ in range(languages)]
        if limit.fits(render(plans, [plan.fullest for plan in plans])):
            continue
        texts = shortest(plans)
        steps = [(n, step) for n, plan in enumerate(plans) for step in plan.steps]
        for n, step in sorted(steps, key=lambda each: each[1].rank):
            tries = ([*texts[:n], texts[n] | {step.part: form}, *texts[n + 1 :]] for form in step.forms)
            texts = next((each for each in tries if limit.fits(render(plans, each))), texts)
        assert fit(plans, limit) == texts
        judged += 1
    assert judged > 10
