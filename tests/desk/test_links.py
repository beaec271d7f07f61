"""A bulletin that is opened before the last of its series has gone out, or after its hazard was changed."""

import pytest

from broker.desk.alert_form import form_of
from tests.web.console.people import WARNING

SECOND = WARNING.replace("No. 1", "No. 2").replace("9.15", "9.25").replace("evacuate", "evacuate at once")
LAST = """Department of Meteorology
FLOOD WARNING No. 3
Issued at 9.30 a.m. SLST on 4 March 2026

The flood warning for Galle and Matara districts has been withdrawn.
"""


async def in_force(centre):
    page = await centre.stranger().open("/live?lang=en")
    return page.all("//article[not(contains(@class, 'over'))]/h2")


@pytest.mark.parametrize(
    ("order", "sent"), [("12", ["Alert", "Update"]), ("21", ["Alert"]), ("x2", ["Alert"])]
)
async def test_safety_rule_11_a_series_stays_one_chain_whichever_advice_is_approved_first(
    centre, order, sent
):
    duty1, chief1 = await centre.person("duty1"), await centre.person("chief1")
    first = await duty1.authenticate(await duty1.paste(WARNING), places=["LK-31", "LK-32", "LK-33"])
    editor = await duty1.paste(SECOND)
    assert "which has not gone out" in editor.text
    [doubt] = await duty1.findings(editor)
    assert "Kept from the last alert: Hambantota" in doubt
    keys = {"1": first.key, "2": (await duty1.authenticate(editor)).key}
    for step in order:
        centre.clock.advance(minutes=1)
        if step == "x":
            await duty1.send(await duty1.open(f"{first.path}/edit"), "/discard")
        elif order == "21" and step == "1":
            assert "went out in its place" in (await chief1.open(first.path)).text
        else:
            assert "New since" not in (await chief1.open(f"/console/drafts/{keys[step]}")).text
            assert (await chief1.approve(keys[step])).path.startswith("/console/alerts/")
            await centre.settle()
    assert [each.msg_type for each in reversed(await centre.alerts())] == sent
    assert len(await in_force(centre)) == 1
    assert "Waiting for approval" not in (await chief1.open("/console")).text

    centre.clock.advance(minutes=1)
    await centre.issue(await duty1.paste(LAST.replace("Galle and Matara", "Galle, Matara and Hambantota")))
    assert await in_force(centre) == []


async def test_an_all_clear_opened_while_its_warning_awaits_approval_ends_it(centre):
    duty1, chief1 = await centre.person("duty1"), await centre.person("chief1")
    first = await duty1.authenticate(await duty1.paste(WARNING))
    last = await duty1.paste(LAST)
    centre.clock.advance(minutes=1)
    await chief1.approve(first.key)
    await centre.settle()
    assert await duty1.findings(last) == []
    centre.clock.advance(minutes=1)
    await centre.issue(last)
    assert await in_force(centre) == []


async def test_a_series_goes_on_under_the_hazard_that_a_monitor_chose(centre):
    duty1 = await centre.person("duty1")
    await centre.issue(await duty1.paste(WARNING), hazard="dam-failure", headline__en="Dam failure")
    for bulletin in (SECOND, LAST):
        centre.clock.advance(minutes=1)
        alert = await centre.cap((await centre.issue(await duty1.paste(bulletin))).key)
        hazard = form_of(alert, alert.infos, centre.daemon.setup.profile("lk")).hazard
        assert (alert.msg_type, hazard) == ("Update", "dam-failure")
        assert alert.infos[0].headline.startswith("Dam failure")
    assert await in_force(centre) == []
