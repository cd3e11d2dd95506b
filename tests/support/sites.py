"""Small sites, a device that counts, and ways to read a store back."""

import contextlib
import io
import json
import math
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from daqd import cli
from daqd.core.readings import OUTRANKED
from daqd.core.times import Period
from daqd.service.daemon import Daemon
from daqd.site import load_site
from daqd.store import events, open_store
from daqd.store.history import History
from daqd_simulators.modbus import Point, RegisterBank, TcpServer

DAQD = str(Path(sys.executable).with_name("daqd"))
WEB = '[web]\nlisten = "127.0.0.1:0"\n'


def place(name="Test", timezone="-07:00", latitude=35):
    return (
        f"[site]\nname = {json.dumps(name)}\nlatitude = {latitude}\nlongitude = -106\n"
        f'timezone = "{timezone}"\n'
    )


def write_site(folder, *tables, **keys):
    folder.mkdir(exist_ok=True)
    path = folder / "site.toml"
    path.write_text("\n".join([place(**keys), WEB, *tables]))
    return load_site(path)


def commits(seconds, more=""):
    return f"[store]\ncommit_s = {seconds}\n{more}\n"


class Counter:
    """A Modbus device that gives each request the next number, and remembers when."""

    def __init__(self, now):
        self.served = {}
        self._now = now
        self.unit = RegisterBank(self._next, {"n": Point(0, "uint32")})
        self.server = TcpServer({1: self.unit})

    def _next(self):
        self.served[len(self.served) + 1] = self._now()
        return {"n": len(self.served)}

    async def __aenter__(self):
        await self.server.start()
        return self

    async def __aexit__(self, *_):
        await self.server.stop()

    def table(self, interval_s, name="count", channel="n", more=""):
        return (
            f'[device.{name}]\nprotocol = "modbus-tcp"\nhost = "127.0.0.1"\n'
            f"port = {self.server.port}\ninterval_s = {interval_s}\ntimeout_s = 20\n"
            f'channels.{channel} = {{ quantity = "other", table = "input", address = 0, '
            f'type = "uint32"{more} }}\n'
        )

    @property
    def by_time(self):
        return [(time, float(number)) for number, time in self.served.items()]


@contextlib.asynccontextmanager
async def running(site, clock):
    async with Daemon(site, clock) as daemon:
        clock.watched = daemon.supervisor.tasks.values
        yield daemon


def stored(site, channel="count.n"):
    """Return (time, value) of every reading, in order; None where it has no value."""
    return [(time, value) for time, value, _ in stored_with_reasons(site, channel)]


def stored_with_reasons(site, channel):
    with open_store(site.store.path) as store:
        rows = [
            (time, None if math.isnan(value) else value, reason)
            for blocks in History(store, site).blocks(Period())
            for block in blocks
            for column, each in enumerate(block.layout.channels)
            if each.id == channel
            for time, value, reason in zip(
                block.times.tolist(),
                block.values[:, column].tolist(),
                block.reasons[:, column].tolist(),
                strict=True,
            )
            if reason != OUTRANKED
        ]
    return sorted(rows, key=lambda row: row[0])


def events_of(site, kind):
    with open_store(site.store.path) as store:
        found = events.during(store, Period())
    return sorted((event for event in found if event.kind == kind), key=lambda event: event.seq)


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def refusal(self):
        """What a wrong call was told."""
        assert self.status == 2, self.out + self.err
        return self.err


def daqd(*arguments, site=None, typed=None):
    """Run a command in this process."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    arguments = [*arguments, *(["-c", site.path] if site else [])]
    stdin = (
        contextlib.nullcontext() if typed is None else mock.patch("sys.stdin", io.StringIO(typed))
    )
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), stdin:
        try:
            cli.main([str(argument) for argument in arguments])
        except SystemExit as end:
            status = end.code or 0
    out.flush()
    return Ran(status, out.buffer.getvalue().decode(), err.getvalue())
