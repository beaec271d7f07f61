"""A correct draft shows no Check, or the ones that matter would be passed over."""

from datetime import UTC, datetime

from broker.bulletin.draft import draft_alert
from broker.bulletin.mail import read_mail
from broker.service.config.model import CONSOLE as CONSOLE_SOURCE
from broker.web.console.context import CONSOLE
from tests.servers.daemon import ACCESS
from tests.web.console.people import FOLDER, Centre

# Each of these drafts does lack something that its bulletin says.
LACKING = {
    "lk-met-depression-2024-11-27": "most parts of the island",
    "lk-met-lightning-2023-10-28": "most provinces",
    "lk-met-rain-2025-01-14": "some places elsewhere",
    "lk-met-sea-2024-05-22": "Arabian Sea",
    "lk-nbro-landslide-2020-05-20": "shall be evacuated",
}


async def test_real_bulletins_get_a_check_only_for_what_their_drafts_lack(tmp_path, shared, lk_pack_profile):
    found = {}
    async with Centre(tmp_path, f"{ACCESS}{FOLDER}\n[console]\nprofile = '{lk_pack_profile}'\n") as centre:
        desk = centre.app[CONSOLE].desk
        for file in sorted((shared / "bulletins").glob("lk-*")):
            day = datetime.fromisoformat(file.stem[-10:]).replace(tzinfo=UTC)
            centre.clock.time = draft_alert(read_mail(file.read_bytes()), desk.profile(), now=day).issued
            receipt = await centre.daemon.source_runners[CONSOLE_SOURCE].take_mail(file.read_bytes(), "test")
            review = await desk.review(
                *await desk.draft(await desk.from_bulletin("duty1", receipt.identifier))
            )
            found[file.stem] = [each.text for each in review.findings]
    assert len(found) == 18 and {name for name, texts in found.items() if texts} == set(LACKING)
    assert all(len(found[name]) == 1 and words in found[name][0] for name, words in LACKING.items())


async def test_a_typed_instruction_is_a_check_only_if_an_sms_has_no_room_for_it(centre):
    duty1 = await centre.person("duty1")
    editor = await duty1.write()
    short = "Go to the temple on the hill behind the market, and take your medicines and papers with you."
    assert await duty1.findings(editor, instruction__en=short) == []
    long = " ".join(f"People of lane {number} go to the temple on the hill." for number in range(15))
    [doubt] = await duty1.findings(editor, instruction__en=long)
    assert doubt.endswith("does not fit whole: sms (en).")


async def test_safety_rule_2_a_drill_for_people_under_a_real_warning_is_queried(centre):
    duty1 = await centre.person("duty1")
    await centre.issue(await duty1.write(headline__en="Flash flood in Galle"))
    drill = await duty1.write("Exercise", hazard="landslide", description__en="")
    [doubt] = await duty1.findings(drill)
    assert "The REAL “Flash flood in Galle” is in force there" in doubt
    assert await duty1.findings(drill, places="LK-32") == []
