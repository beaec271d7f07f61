"""A crowd of slow readers, against a real daemon with few file descriptors."""

import asyncio
import socket
from contextlib import ExitStack

from aiohttp import web

from broker.web import connections
from broker.web.connections import CONNECTIONS, Connections, note_activity
from tests.servers.daemon import ACCESS, DaemonProcess
from tests.servers.http import HttpServer
from tests.service.support import fresh, until
from tests.support import free_port


async def test_alerts_still_pass_when_slow_readers_outnumber_the_file_descriptors(tmp_path):
    with HttpServer() as hook, ExitStack() as stack:
        daemon = DaemonProcess(
            tmp_path, f'{ACCESS}[[outputs]]\nname = "hook"\nkind = "webhook"\nurl = "{hook.url}"'
        )
        daemon.command = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", *daemon.command]
        daemon.start()
        stack.callback(daemon.stop)
        for number in range(400):
            reader = stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port)))
            reader.sendall(
                [b"", b"GET /live HTTP/1.1\r\nHo", b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"][number % 3]
            )
        assert daemon.push(fresh()).status == 202
        await until(lambda: hook.requests)
        assert "cannot accept" not in daemon.log


async def test_only_anonymous_connections_are_dropped_for_being_quiet(monkeypatch):
    async def answer(request):
        note_activity(request, is_known=request.path == "/known")
        return web.Response(text="ok")

    monkeypatch.setattr(connections, "QUIET_SECONDS", 0.5)
    app, port = web.Application(), free_port()
    app[CONNECTIONS] = Connections()
    app.router.add_get("/{who}", answer)
    await (runner := web.AppRunner(app)).setup()
    await app[CONNECTIONS].listen(runner.server, "127.0.0.1", port, None)
    streams = {}
    for who in ("known", "anonymous"):
        streams[who] = reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"GET /{who} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        await reader.readuntil(b"\r\n\r\nok")
    assert await asyncio.wait_for(streams["anonymous"][0].read(), 30) == b""
    assert not streams["known"][0].at_eof()
    for _, writer in streams.values():
        writer.close()
    await app[CONNECTIONS].close()
    await runner.cleanup()


async def test_a_full_table_drops_the_longest_quiet_and_closed_connections_take_no_room(monkeypatch):
    async def connect():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        await reader.readuntil(b"404: Not Found")
        return reader, writer

    monkeypatch.setattr(connections, "_MOST_ANONYMOUS", 5)
    table, port = Connections(), free_port()
    await (runner := web.AppRunner(web.Application())).setup()
    await table.listen(runner.server, "127.0.0.1", port, None)
    streams = [await connect()]
    for _ in range(20):
        (await connect())[1].close()
        await until(lambda: len(runner.server.connections) == 1)
    streams += [await connect() for _ in range(2)]
    assert not streams[0][0].at_eof()
    streams += [await connect() for _ in range(3)]
    assert await asyncio.wait_for(streams[0][0].read(), 30) == b""
    assert not streams[-1][0].at_eof()
    for _, writer in streams:
        writer.close()
    await table.close()
    await runner.cleanup()
