"""How each part of a daemon is doing, for health checks, metrics and the status page."""

import asyncio
from datetime import datetime
from typing import Literal

from msgspec import Struct
from sqlalchemy import Connection

from broker.service.config.model import OWN_SOURCES
from broker.service.daemon import Daemon
from broker.store import alerts, missed, outbox
from broker.store.database import StoreUnavailable

Health = Literal["ok", "degraded", "down"]
_STORE_SECONDS = 5
# The part of the daemon that fails while an alert in force has missed someone.
MISSED = "missed"


class PartStatus(Struct, frozen=True, kw_only=True):
    part: Literal["source", "output", "daemon"]
    name: str
    kind: str = ""
    # None if it works.
    problem: str | None
    # A source's last contact, an output's last send, or the last self-test passed; since this node started.
    last_success: datetime | None = None
    # An output's unexpired deliveries that are waiting, sending or failed.
    deliveries: dict[str, int] = {}
    # For a satellite output: by priority, the longest wait for a message.
    repeat_seconds: dict[str, float] = {}


class DaemonStatus(Struct, frozen=True, kw_only=True):
    # "down" if nothing can be stored; "degraded" if any other part has a problem.
    status: Health
    node: str
    needing_person: int
    parts: list[PartStatus]
    # Those whom an alert in force has not reached, less those that a monitor has accepted.
    people_missed: int = 0


class _Counts(Struct, frozen=True, kw_only=True):
    backlog: dict[str, dict[str, int]] = {}
    stranded: dict[str, int] = {}
    needing_person: int = 0
    people_missed: int = 0


async def status_of(daemon: Daemon) -> DaemonStatus:
    """The status of this node. It works when the store is down."""
    counts = _Counts()
    store_problem = daemon.database.problem
    try:
        async with asyncio.timeout(_STORE_SECONDS):
            if not store_problem:
                counts = await daemon.database.read(_counts, daemon.now(), daemon.outputs)
    except StoreUnavailable as error:
        store_problem = str(error)
    except TimeoutError:
        store_problem = f"the store gave no answer in {_STORE_SECONDS} s"
    test = daemon.self_test
    unreached = f"alerts in force have not reached {counts.people_missed} of their recipients. See the queue."
    parts = [
        PartStatus(part="daemon", name="store", problem=store_problem),
        PartStatus(part="daemon", name="configuration", problem=daemon.reload_problem),
        PartStatus(part="daemon", name="self-test", problem=test.problem, last_success=test.last_passed),
        PartStatus(part="daemon", name=MISSED, problem=unreached if counts.people_missed else None),
    ]
    if daemon.setup.config.signing:
        parts.append(
            PartStatus(part="daemon", name="signing", problem=daemon.setup.signer.problem(daemon.now()))
        )
    parts += [
        PartStatus(
            part="source",
            name=name,
            kind=_kind(source_runner.config),
            problem=source_runner.problem,
            last_success=source_runner.last_contact,
        )
        for name, source_runner in daemon.source_runners.items()
        if name not in OWN_SOURCES
    ]
    parts += [
        PartStatus(
            part="output",
            name=name,
            kind=_kind(output_runner.config),
            problem=output_runner.problem,
            last_success=output_runner.sender.last_sent,
            repeat_seconds=output_runner.output.repeat_seconds,
            deliveries=counts.backlog.get(name, {}),
        )
        for name, output_runner in daemon.output_runners.items()
    ]
    parts += [
        PartStatus(
            part="output",
            name=name,
            problem=f"it is no longer in the configuration, but has {count} still to send. Put it back.",
            deliveries=counts.backlog.get(name, {}),
        )
        for name, count in counts.stranded.items()
    ]
    health: Health = "down" if store_problem else "degraded" if any(each.problem for each in parts) else "ok"
    return DaemonStatus(
        status=health,
        node=daemon.node,
        needing_person=counts.needing_person,
        parts=parts,
        people_missed=counts.people_missed,
    )


def _counts(connection: Connection, now: datetime, outputs: missed.Outputs) -> _Counts:
    short = missed.by_alert(connection, now, outputs)
    queued = [*alerts.needing_person(connection, now), *(each.alert for each in short)]
    return _Counts(
        backlog=outbox.backlog(connection, now),
        stranded=missed.stranded(connection, now, outputs.configured),
        needing_person=len({each.id for each in queued}),
        people_missed=len({contact for each in short for contact in each.contacts})
        + max((each.unchecked for each in short), default=0),
    )


def _kind(config: Struct) -> str:
    return str(config.__struct_config__.tag)
