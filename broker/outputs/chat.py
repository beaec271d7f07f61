"""What a templated webhook posts: one text for each warning and language, for readers anywhere."""

import hashlib
from collections.abc import Sequence

from broker.outputs.base import OutboundMessage, RoutedAlert
from broker.outputs.endings import bare_ending, standing_beside
from broker.outputs.expiry import expiry_of
from broker.outputs.recipients.texts import most_urgent_first
from broker.outputs.terminals import narrowed
from broker.profile.warning import ENDINGS
from broker.text.compose import compose_ending, compose_texts

# What a post's payload gives a template.
POST_FIELDS = (
    *("text", "subject", "language", "hazard", "priority", "action", "areas", "expires"),
    *("status", "msg_type", "identifier", "sender", "sent"),
)


def plan_posts(
    routed: RoutedAlert, earlier: Sequence[OutboundMessage], terminal: str, language: str | None
) -> list[OutboundMessage]:
    alert = routed.result.alert
    assert alert is not None, "only an alert is released"
    profile = narrowed(routed.profile, terminal, language)

    own = sorted(routed.result.warnings, key=lambda each: most_urgent_first(each.warning))
    topics = [(each.warning, each.area_names(), False) for each in own]
    # Safety rule 11: a hazard that an Update drops is said to be over, unless a new one may be it renamed.
    last = {each.payload["hazard"]: each for each in earlier if "text" in each.payload}
    hazards = {each.warning.hazard for each in own}
    if alert.msg_type == "Cancel" or (routed.result.outcome != "incomplete" and hazards <= last.keys()):
        dropped = [hazard for hazard, each in last.items() if hazard not in hazards and not each.is_ending]
        topics += [(bare_ending(routed, hazard), [], alert.msg_type != "Cancel") for hazard in dropped]
    live = [each.warning for each in own if each.warning.kind not in ENDINGS]
    standing = sorted([*live, *(each for each, _ in standing_beside(routed))], key=most_urgent_first)

    posts = []
    for number, (warning, areas, is_lifted) in enumerate(topics):
        is_ending = is_lifted or warning.kind in ENDINGS
        if is_ending:
            texts = compose_ending(warning, profile, lifted=is_lifted, standing=standing)
        else:
            texts = compose_texts(warning, profile)[0]
        expires = expiry_of(warning, routed)
        for text in texts:
            payload = {
                "text": text.text,
                "subject": text.subject or "",
                "language": text.languages[0],
                "hazard": warning.hazard,
                "priority": warning.priority,
                "action": warning.action,
                "areas": ", ".join(areas),
                "expires": expires.isoformat(),
                "status": alert.status,
                "msg_type": alert.msg_type,
                "identifier": alert.identifier,
                "sender": alert.sender,
                "sent": alert.sent.isoformat(),
            }
            gist = f"{alert.status} {text.gist or text.text}".encode(errors="replace")
            post = OutboundMessage(
                payload=payload,
                part=f"{warning.hazard} {number} {text.languages[0]}",
                terminal=terminal,
                fingerprint=hashlib.sha256(gist).hexdigest()[:32],
                expires=expires,
                is_ending=is_ending,
            )
            posts.append(post)
    return posts
