"""Bounds anonymous connections, so that a crowd of slow readers cannot use up the file descriptors.

A connection is anonymous until a request on it shows a token or a session. When there are too many, the one
that has been quiet longest is dropped, so a new client always gets in.
"""

import asyncio
import logging
import resource
import socket
import ssl
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress

from aiohttp import web

from broker.service.runtime.timing import cancel_all

log = logging.getLogger(__name__)

# From the connection, the last request or the last event of a stream.
QUIET_SECONDS = 60.0
_HANDSHAKE_SECONDS = 20.0
_MOST_ANONYMOUS = 2000
_BACKLOG = 1024
_SWEEP_SECONDS = 1.0


class _Connection:
    def __init__(self, accepted: socket.socket) -> None:
        self.socket = accepted
        self.transport: asyncio.Transport | None = None
        self.active_at = time.monotonic()

    def drop(self) -> None:
        if self.socket.fileno() < 0:
            return
        if self.transport:
            self.transport.abort()
        else:
            # It is still in its TLS handshake, which then fails.
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_RDWR)


class Connections:
    def __init__(self) -> None:
        allowed = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        # The other half is for pushes, the console, the sources, the outputs and the store.
        self._most = _MOST_ANONYMOUS if allowed < 0 else min(allowed // 2, _MOST_ANONYMOUS)
        # By file descriptor. The anonymous ones are in the order of their last activity.
        self._all: dict[int, _Connection] = {}
        self._anonymous: OrderedDict[int, _Connection] = OrderedDict()
        self._tasks: set[asyncio.Task[None]] = set()

    async def listen(
        self, handler: Callable[[], asyncio.Protocol], host: str, port: int, tls: ssl.SSLContext | None
    ) -> None:
        """Raises OSError. It accepts by itself, since asyncio hides a connection during its handshake."""
        bound = await asyncio.get_running_loop().create_server(handler, host, port, start_serving=False)
        listeners = [each.dup() for each in bound.sockets]
        bound.close()
        for listener in listeners:
            listener.listen(_BACKLOG)
            self._tasks.add(asyncio.create_task(self._accept(listener, handler, tls)))
        self._tasks.add(asyncio.create_task(self._drop_quiet()))

    async def close(self) -> None:
        await cancel_all(self._tasks)

    def note(self, descriptor: int, is_known: bool) -> None:
        self._anonymous.pop(descriptor, None)
        if (connection := self._all.get(descriptor)) and not is_known:
            connection.active_at = time.monotonic()
            self._anonymous[descriptor] = connection

    async def _accept(
        self, listener: socket.socket, handler: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None
    ) -> None:
        with listener:
            while True:
                try:
                    accepted, _ = await asyncio.get_running_loop().sock_accept(listener)
                except OSError as error:
                    log.warning("cannot accept a connection: %s", error.strerror)
                    await asyncio.sleep(0.1)
                    continue
                self._all[accepted.fileno()] = connection = _Connection(accepted)
                self.note(accepted.fileno(), is_known=False)
                self._drop_oldest_if(lambda _: len(self._anonymous) > self._most)
                self._tasks.add(task := asyncio.create_task(self._serve(connection, handler, tls)))
                task.add_done_callback(self._tasks.discard)
                # Lets the dropped ones close, and the others' requests run.
                await asyncio.sleep(0)

    async def _serve(
        self, connection: _Connection, handler: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None
    ) -> None:
        try:
            connection.transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                handler, connection.socket, ssl=tls, ssl_handshake_timeout=_HANDSHAKE_SECONDS if tls else None
            )
        except OSError:
            # A failed handshake, whose transport has closed the socket.
            return

    async def _drop_quiet(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            for closed in [number for number, each in self._all.items() if each.socket.fileno() != number]:
                del self._all[closed]
                self._anonymous.pop(closed, None)
            self._drop_oldest_if(lambda oldest: time.monotonic() - oldest.active_at > QUIET_SECONDS)

    def _drop_oldest_if(self, must_go: Callable[[_Connection], bool]) -> None:
        """A closed one counts until the next sweep, or until its descriptor is used again."""
        while self._anonymous and must_go(next(iter(self._anonymous.values()))):
            self._anonymous.popitem(last=False)[1].drop()


CONNECTIONS = web.AppKey("connections", Connections)


def note_activity(request: web.Request, *, is_known: bool) -> None:
    """For each request and event. Behind a proxy one connection serves many, so the last one counts."""
    used = request.transport and request.transport.get_extra_info("socket")
    if used and CONNECTIONS in request.app:
        request.app[CONNECTIONS].note(used.fileno(), is_known)
