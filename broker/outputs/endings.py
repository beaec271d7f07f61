"""What the outputs need in order to say that a warning is over."""

from broker.cap.chains import may_share_chain
from broker.outputs.base import RoutedAlert
from broker.profile.hazards import category_of
from broker.profile.model import Profile
from broker.profile.vocabulary import Hazard
from broker.profile.warning import ENDINGS, HazardWarning


def bare_ending(routed: RoutedAlert, hazard: Hazard) -> HazardWarning:
    """To word the end of a hazard that the alert has no warning for. It names no place."""
    alert = routed.result.alert
    assert alert is not None, "only an alert is released"
    return HazardWarning(
        identifier=alert.identifier,
        sender=alert.sender,
        sent=alert.sent,
        status=alert.status,
        scope=alert.scope,
        kind="cancel" if alert.msg_type == "Cancel" else "update",
        hazard=hazard,
        category=category_of(hazard),
        priority="Low",
        urgency="Unknown",
        severity="Unknown",
        certainty="Unknown",
        action="none",
        onset=alert.sent,
        expires=None,
        country=routed.profile.country,
        shape=None,
    )


def standing_beside(routed: RoutedAlert) -> list[tuple[HazardWarning, Profile]]:
    """The other alerts' warnings in force, with their profiles, keeping drills and real ones apart."""
    alert = routed.result.alert
    return [
        (each.warning, other.profile)
        for other in routed.beside
        for each in other.result.warnings
        if each.warning.kind not in ENDINGS and alert and may_share_chain(each.warning.status, alert.status)
    ]
