"""A real dbus-daemon of the test's own, which can be stopped, killed and started again."""

import asyncio
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from dbus_next import Message
from dbus_next.aio import MessageBus

from tests.support.programs import require_program

NAME = "org.sosphone.Phone1"
PATH = "/org/sosphone/Phone1"
OPEN_POLICY = '<policy context="default"><allow own="*"/><allow send_type="method_call"/></policy>'

# The default rules are those of a system bus: owning a name or calling a method needs a policy.
CONFIG = """<busconfig>
  <listen>unix:path={folder}/socket</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow user="*"/>
    <deny own="*"/>
    <deny send_type="method_call"/>
    <allow send_type="signal"/>
    <allow send_requested_reply="true" send_type="method_return"/>
    <allow send_requested_reply="true" send_type="error"/>
    <allow receive_type="method_call"/>
    <allow receive_type="method_return"/>
    <allow receive_type="error"/>
    <allow receive_type="signal"/>
    <allow send_destination="org.freedesktop.DBus"/>
  </policy>
  <include>{folder}/policy.conf</include>
</busconfig>"""


class PrivateBus:
    def __init__(self):
        self._program = require_program("dbus-daemon")
        self._process = None
        self.folder = Path(tempfile.mkdtemp(prefix="bus-"))  # pytest's are too long for a socket
        self.address = f"unix:path={self.folder}/socket"
        self.environment = {
            "DBUS_SYSTEM_BUS_ADDRESS": self.address,
            "DBUS_SESSION_BUS_ADDRESS": self.address,
        }
        (self.folder / "bus.conf").write_text(CONFIG.format(folder=self.folder))

    def start(self, policy=f"<busconfig>{OPEN_POLICY}</busconfig>"):
        self.kill()
        (self.folder / "policy.conf").write_text(policy)
        command = [self._program, f"--config-file={self.folder}/bus.conf", "--print-address"]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE)
        with self._process.stdout as output:
            assert output.readline().startswith(b"unix:")

    async def connect(self, **options):
        connection = await MessageBus(self.address, **options).connect()
        # Tests kill the bus on purpose, which dbus-next would otherwise report at exit.
        connection._disconnect_future.add_done_callback(lambda ended: ended.exception())
        return connection

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def close(self):
        self.kill()
        shutil.rmtree(self.folder)


class Client:
    """A front desk, on dbus-next's own transport, which the phone does not use."""

    def __init__(self, connection):
        self.connection = connection
        self._signals = asyncio.Queue()
        connection.add_message_handler(self._signals.put_nowait)

    @classmethod
    async def join(cls, bus):
        client = cls(await bus.connect())
        await client.ask_bus("AddMatch", "type='signal'")
        return client

    async def ask_bus(self, member, argument):
        bus = "org.freedesktop.DBus"
        request = Message(bus, "/", bus, member, signature="s", body=[argument])
        return (await self.connection.call(request)).body

    async def wait_for_phone(self):
        while await self.ask_bus("NameHasOwner", NAME) != [True]:
            await self.signal("NameOwnerChanged")

    async def call(self, method, signature="", *arguments, path=PATH):
        """The result, or the whole reply if it is an error."""
        interface, _, member = method.rpartition(".")
        request = Message(
            NAME, path, interface or None, member, signature=signature, body=list(arguments)
        )
        reply = await self.connection.call(request)
        return reply if reply.error_name else next(iter(reply.body), None)

    async def get(self, name):
        return (await self.call("org.freedesktop.DBus.Properties.Get", "ss", NAME, name)).value

    async def signal(self, *members):
        async with asyncio.timeout(20):
            while (message := await self._signals.get()).member not in members:
                pass
        return message

    async def change_to(self, name, value):
        """Wait until a property is announced with this value, and return all that came with it."""
        while True:
            changed = (await self.signal("PropertiesChanged")).body[1]
            if name in changed and changed[name].value == value:
                return {key: variant.value for key, variant in changed.items()}
