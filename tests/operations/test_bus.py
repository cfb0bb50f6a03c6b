"""The bus service against a real dbus-daemon, with a stand-in for the rest of the phone."""

import asyncio
import gc
import grp
import json
import os
import pwd
import socket
import tracemalloc
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import pytest
from dbus_next import Message, MessageFlag, Variant
from dbus_next.aio import MessageBus

from agent.bus import BusService, api
from agent.cli import main
from agent.errors import UserError
from agent.location.model import Circle, Civic, Location, Mapping, Point, Whereabouts
from agent.status import Status
from tests.support.bus import NAME, PATH, Client
from tests.support.configs import write_config
from tests.support.programs import require_program

ROOT = Path(__file__).parents[2]
ERROR = "org.freedesktop.DBus.Error."
PROPERTIES = "org.freedesktop.DBus.Properties"
IDLE = Status(
    registration="registered",
    emergency_numbers=(("911", "urn:service:sos"),),
    whereabouts=Whereabouts(
        Location(Civic((("RD", "Foothills"),)), Circle(Point(-33.5, 151), 20)),
        mappings=(Mapping("urn:service:sos", "911", "sip:psap@example.org"),),
        source="lldp",
        current=True,
    ),
)
HELD = replace(IDLE, activity="held", locked=True, emergency_call="911", remote_party="sip:psap@x")


class Phone:
    def __init__(self, kind):
        self.now = IDLE
        self.asked = []
        self.service = BusService(kind, self)

    def become(self, status):
        self.now = status
        self.service.publish(status)

    def status(self):
        return self.now

    def dial(self, number):
        if self.now.locked:
            raise UserError("the line is held")
        self.asked.append(number)

    def hang_up(self):
        raise RuntimeError("a secret detail")

    def set_do_not_disturb(self, enabled):
        self.asked.append(enabled)


@asynccontextmanager
async def phone_on(bus, kind="system"):
    client = await Client.join(bus)
    phone = Phone(kind)
    phone.become(IDLE)
    phone.service.start()
    try:
        await client.change_to("State", "idle")
        yield phone, client
    finally:
        phone.service.close()


def in_a_loop(test):
    def run(bus, tmp_path, capsys):
        wanted = test.__code__.co_varnames[: test.__code__.co_argcount]
        fixtures = {"bus": bus, "tmp_path": tmp_path, "capsys": capsys}
        asyncio.run(test(*(fixtures[name] for name in wanted)))

    return run


@in_a_loop
async def test_a_front_desk_hears_of_a_call_and_can_look_up_where_it_is(bus):
    async with phone_on(bus) as (phone, desk):
        phone.become(HELD)
        changed = await desk.change_to("Locked", True)
        assert changed == {"State": "held", "Locked": True, "EmergencyCall": "911"}
        assert (await desk.signal("EmergencyCallStarted")).body == ["911"]
        location = {k: v.value for k, v in (await desk.call(f"{NAME}.Details.GetLocation")).items()}
        assert (location["civic"], location["lat"]) == ({"RD": "Foothills"}, -33.5)
        assert location["psaps"] == {"urn:service:sos": "sip:psap@example.org"}
        assert await desk.call(f"{NAME}.Details.GetRemoteParty") == "sip:psap@x"
        phone.become(IDLE)
        assert (await desk.signal("EmergencyCallEnded")).body == ["911"]


@in_a_loop
async def test_control_reaches_the_phone_and_a_refusal_comes_back_with_its_reason(bus):
    async with phone_on(bus) as (phone, desk):
        await desk.call(f"{NAME}.Control.Dial", "s", "200")
        await desk.call(f"{NAME}.Control.SetDoNotDisturb", "b", True)
        phone.now = HELD
        refusal = await desk.call(f"{NAME}.Control.Dial", "s", "201")
        assert (refusal.error_name, refusal.body) == (f"{NAME}.Error.Refused", ["the line is held"])
        assert phone.asked == ["200", True]
        assert await desk.get("Locked") is True


@in_a_loop
async def test_a_wrong_call_gets_the_standard_error(bus):
    async with phone_on(bus) as (phone, desk):
        for error, *call in [
            ("InvalidArgs", f"{NAME}.Control.Dial", "i", 200),
            ("UnknownMethod", "Dial", "s", "200"),
            ("UnknownMethod", "org.freedesktop.DBus.ObjectManager.GetManagedObjects"),
            ("UnknownProperty", f"{PROPERTIES}.Get", "ss", NAME, "Location"),
            ("UnknownInterface", f"{PROPERTIES}.GetAll", "s", "org.example.Other"),
            ("PropertyReadOnly", f"{PROPERTIES}.Set", "ssv", NAME, "Locked", Variant("b", False)),
            ("Failed", f"{NAME}.Control.HangUp"),
        ]:
            reply = await desk.call(*call)
            assert reply.error_name == ERROR + error
            assert "secret" not in reply.body[0]
        assert phone.asked == []


@in_a_loop
async def test_a_client_can_find_and_use_the_phone_by_introspection(bus):
    async with phone_on(bus) as (phone, desk):
        assert [node.name for node in (await desk.connection.introspect(NAME, "/")).nodes] == [
            "org"
        ]
        described = await desk.connection.introspect(NAME, PATH)
        proxy = desk.connection.get_proxy_object(NAME, PATH, described)
        assert await proxy.get_interface(NAME).get_ready() is True
        await proxy.get_interface(f"{NAME}.Control").call_dial("200")
        assert phone.asked == ["200"]


@in_a_loop
async def test_text_that_the_bus_forbids_does_not_cost_the_connection(bus):
    async with phone_on(bus) as (phone, desk):
        phone.become(replace(IDLE, registration_detail="a\0b\udcff"))
        assert await desk.change_to("RegistrationDetail", "a\ufffdb\ufffd")


@in_a_loop
async def test_the_phone_comes_back_after_the_bus_dies(bus):
    async with phone_on(bus) as (phone, _):
        bus.kill()
        await asyncio.sleep(0)
        phone.become(HELD)
        bus.start()
        desk = await Client.join(bus)
        await desk.wait_for_phone()
        assert await desk.get("State") == "held"


@in_a_loop
async def test_a_bus_that_hangs_up_during_authentication_is_tried_again(bus):
    bus.kill()
    (bus.folder / "socket").unlink()
    visits = asyncio.Queue()

    async def hang_up(reader, writer):
        visits.put_nowait(await reader.readline())
        writer.close()

    async with await asyncio.start_unix_server(hang_up, bus.folder / "socket"):
        phone = Phone("system")
        phone.service.start()
        assert [await visits.get(), await visits.get()] == [b"\0AUTH EXTERNAL\r\n"] * 2
        phone.service.close()


@in_a_loop
async def test_a_frozen_bus_grows_no_memory_and_then_hears_the_call_and_the_latest_state(bus):
    async def churn(times):
        for count in range(times):
            phone.become(replace(IDLE, registration_detail=f"{count:>4000}"))
            await asyncio.sleep(0)

    async with phone_on(bus) as (phone, desk):
        bus.freeze()
        await churn(200)  # more than the socket holds
        tracemalloc.start()
        await churn(500)
        gc.collect()
        kept_bytes = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        phone.become(HELD)
        phone.become(replace(IDLE, callback_window=True))
        bus.thaw()
        assert kept_bytes < 200_000
        assert await desk.change_to("CallbackWindow", True)
        assert await desk.signal("EmergencyCallStarted")
        assert await desk.signal("EmergencyCallEnded")


@in_a_loop
async def test_a_flood_is_served_one_call_to_a_turn_of_the_loop_and_huge_calls_are_dropped(bus):
    def dial(number):
        flags = MessageFlag.NO_REPLY_EXPECTED
        request = Message(
            NAME, PATH, f"{NAME}.Control", "Dial", flags=flags, signature="s", body=[number]
        )
        return desk.connection.send(request)

    async with phone_on(bus) as (phone, desk):
        await dial("9" * 100_000)
        for _ in range(100):
            await dial("200")
        while (served := len(phone.asked)) < 100:
            await asyncio.sleep(0)
            assert len(phone.asked) <= served + 1
        assert set(phone.asked) == {"200"}


async def stand_in_for_logind(bus):
    """A queue of (request, a reader that ends when the phone drops the lock)."""
    locks = asyncio.Queue()
    connection = await MessageBus(bus.address, negotiate_unix_fd=True).connect()

    async def grant(call):
        ours, theirs = socket.socketpair()
        with theirs:
            await connection.send(Message.new_method_return(call, "h", [0], [theirs.fileno()]))
        locks.put_nowait((call.body, await asyncio.open_connection(sock=ours)))

    connection.add_message_handler(
        lambda call: call.member == "Inhibit" and asyncio.ensure_future(grant(call))
    )
    await connection.request_name("org.freedesktop.login1")
    return locks


@in_a_loop
async def test_reboots_are_held_off_across_a_restart_of_the_bus_and_no_longer_than_asked(bus):
    locks = await stand_in_for_logind(bus)
    async with phone_on(bus) as (phone, _):
        phone.service.hold_off_reboot(True)
        request, (first, _keep_open) = await locks.get()
        assert (request[0], request[3]) == ("shutdown:sleep", "block")
        await Client.join(bus)  # by now the bus has passed the lock on
        bus.start()
        _, (second, _keep_open_too) = await (await stand_in_for_logind(bus)).get()
        assert await first.read() == b""
        assert not second.at_eof()
        phone.service.hold_off_reboot(False)
        assert await second.read() == b""


def shipped_policy(we_are):
    """The real policy, with this user in one role and a stranger in the others."""
    ours = {"user": pwd.getpwuid(os.getuid()).pw_name, "group": grp.getgrgid(os.getgid()).gr_name}
    policy = (ROOT / "systemd/org.sosphone.Phone1.conf").read_text()
    for kind, role in ("user", "root"), ("user", "sosphone"), ("group", "sosphone-control"):
        assert f'{kind}="{role}"' in policy
        name = ours[kind] if role == we_are else "daemon"
        policy = policy.replace(f'{kind}="{role}"', f'{kind}="{name}"')
    return policy


def with_the_phone_admitted(policy):
    admit = f'<policy context="mandatory"><allow own="{NAME}"/></policy>'
    return policy.replace("</busconfig>", f"{admit}</busconfig>")


async def dbus_send(bus, method, *arguments):
    process = await asyncio.create_subprocess_exec(
        *(require_program("dbus-send"), f"--bus={bus.address}", "--print-reply"),
        *(f"--dest={NAME}", PATH, method, *arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    return (await process.communicate())[0].decode()


@in_a_loop
async def test_the_policy_shows_a_stranger_the_state_but_not_the_location_or_the_controls(bus):
    bus.start(with_the_phone_admitted(shipped_policy(we_are="a stranger")))
    async with phone_on(bus) as (phone, stranger):
        overheard = []
        stranger.connection.add_message_handler(lambda message: overheard.append(message.body))
        phone.become(replace(HELD, whereabouts=replace(IDLE.whereabouts, elin="5550100")))
        await stranger.signal("EmergencyCallStarted")
        public = await dbus_send(bus, f"{PROPERTIES}.GetAll", "string:") + repr(overheard)
        assert '"held"' in public
        assert not any(private in public for private in ("Foothills", "psap", "5550100", "33.5"))
        for interface, methods in api.METHODS.items():
            for name in methods:
                assert "AccessDenied" in await dbus_send(bus, f"{interface}.{name}")
        assert (await stranger.call("GetLocation")).error_name == ERROR + "AccessDenied"


@pytest.mark.parametrize("role", ["root", "sosphone", "sosphone-control", "a stranger"])
def test_the_policy_gives_each_role_its_rights(bus, role):
    async def try_both():
        bus.start(shipped_policy(role))
        owner = await Client.join(bus)
        request = Message("org.freedesktop.DBus", "/", member="RequestName", signature="su")
        request.body = [NAME, 0]
        may_own = (await owner.connection.call(request)).error_name is None
        bus.start(with_the_phone_admitted(shipped_policy(role)))
        async with phone_on(bus):
            return may_own, "Foothills" in await dbus_send(bus, f"{NAME}.Details.GetLocation")

    assert asyncio.run(try_both()) == (role in ("root", "sosphone"), role != "a stranger")


async def status(folder, capsys, *flags, config="dbus: system"):
    arguments = ["status", *flags, "-c", str(write_config(folder, config))]
    return await asyncio.to_thread(main, arguments), capsys.readouterr().out


@in_a_loop
async def test_status_says_whether_the_phone_could_call_and_why_not(bus, tmp_path, capsys):
    async with phone_on(bus) as (phone, _):
        phone.now = replace(IDLE, warnings=("no sound card\x1b[2J",))
        exit_code, text = await status(tmp_path, capsys)
        assert exit_code == 0
        assert "no sound card\\x1b[2J" in text
        assert "Foothills" in text
        phone.now = replace(IDLE, blockers=("no route",))
        exit_code, text = await status(tmp_path, capsys, "--json")
        report = json.loads(text)
        assert (exit_code, report["ready"], report["blockers"]) == (1, False, ["no route"])
        assert report["emergency_numbers"] == {"911": "urn:service:sos"}


@in_a_loop
async def test_status_works_for_a_stranger_without_the_location(bus, tmp_path, capsys):
    bus.start(with_the_phone_admitted(shipped_policy(we_are="a stranger")))
    async with phone_on(bus):
        exit_code, text = await status(tmp_path, capsys)
        assert exit_code == 0
        assert "shown only to root" in text


@in_a_loop
async def test_status_tells_a_missing_daemon_from_a_missing_bus(bus, tmp_path, capsys):
    exit_code, text = await status(tmp_path, capsys)
    assert (exit_code, "the daemon is not running" in text) == (1, True)
    exit_code, text = await status(tmp_path, capsys, config="dbus: off")
    assert (exit_code, "dbus: off" in text) == (3, True)
    bus.kill()
    exit_code, text = await status(tmp_path, capsys, "--json")
    assert (exit_code, json.loads(text)["ready"]) == (3, None)


@in_a_loop
async def test_status_calls_a_daemon_that_does_not_answer_not_ready(bus, tmp_path, capsys):
    frozen = await Client.join(bus)
    await frozen.connection.request_name(NAME)
    frozen.connection.add_message_handler(lambda _: True)
    exit_code, text = await status(tmp_path, capsys)
    assert (exit_code, "has not answered" in text) == (1, True)


def test_everything_on_the_bus_is_documented():
    page = (ROOT / "docs/dbus.md").read_text()
    methods = [name for methods in api.METHODS.values() for name in methods]
    assert [n for n in (*api.PROPERTIES, *api.SIGNALS, *methods) if f"`{n}" not in page] == []
