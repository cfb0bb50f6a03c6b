"""Looking at messages before pjsua does, through pjsip modules."""

import ctypes
from collections.abc import Callable
from ctypes import byref, c_int, c_ssize_t, c_void_p

from agent.sip.native import Text, functions, pointer_from

_BEFORE_TRANSACTIONS = 15
# After the layers that take retransmissions and requests in a dialog, and before pjsua.
_JUST_BEFORE_PJSUA = 63
_WORD = ctypes.sizeof(c_void_p)
_BODY_IN_MESSAGE = 13 * _WORD
_LARGEST_RECEIVED = 1 << 17

_OnMessage = ctypes.CFUNCTYPE(c_int, c_void_p)


class _Module(ctypes.Structure):
    """pjsip_module."""

    _fields_ = (
        ("links", c_void_p * 2),
        ("name", Text),
        ("id", c_int),
        ("priority", c_int),
        ("life_cycle", c_void_p * 4),
        ("on_rx_request", _OnMessage),
        ("on_rx_response", _OnMessage),
        ("other_callbacks", c_void_p * 8),  # three, and room to spare
    )


class _SdpInfo(ctypes.Structure):
    """pjsip_sdp_info."""

    _fields_ = (("text", c_void_p), ("length", c_ssize_t), ("error", c_int))


class _Parsed(ctypes.Structure):
    """The start of pjsip_rx_data's msg_info."""

    _fields_ = (
        ("text", c_void_p),
        ("length", c_int),
        ("message", c_void_p),
        ("description", c_void_p),
    )


_modules: list[_Module] = []  # pjsip keeps pointers to them


def screen_requests(refusal: Callable[[str], int | None]) -> bool:
    """Refuse requests outside a dialog, by their method, before pjsua spends anything on them."""
    found = functions("pjsua_get_pjsip_endpt", "pjsip_endpt_respond_stateless")

    def screen(request: int, description: int) -> bool:
        if found and (status := refusal(_names(description)[0])):
            found[1](pointer_from(found[0]), c_void_p(request), status, None, None, None)
            return True
        return False

    return bool(found) and _add_module("on_rx_request", _JUST_BEFORE_PJSUA, screen)


def screen_responses(
    is_dropped: Callable[[int, str], bool],
    is_usable_sdp: Callable[[str], bool],
    answered: Callable[[str], None],
) -> bool:
    """Drop responses by status and method, and take from a 18x any body but usable SDP.

    `answered` sees the text of every 2xx to an INVITE, whether or not pjsip knows its call.
    """
    found = functions("pjsip_rdata_get_sdp_info")

    def screen(response: int, description: int) -> bool:
        code, method = _names(description)[:2]
        status = int(code)
        parsed = (
            _parsed(response, description, status) if method == "INVITE" and status > 100 else None
        )
        if found and parsed and status < 200:
            sdp = _SdpInfo.from_address(pointer_from(found[0], c_void_p(response)).value or 0)
            text = ctypes.string_at(sdp.text, sdp.length) if sdp.text and not sdp.error else b""
            if not is_usable_sdp(text.decode(errors="replace")):
                c_void_p.from_address(parsed.message + _BODY_IN_MESSAGE).value = None
        elif parsed and status // 100 == 2:
            answered(ctypes.string_at(parsed.text, parsed.length).decode(errors="replace"))
        return is_dropped(status, method)

    return bool(found) and _add_module("on_rx_response", _BEFORE_TRANSACTIONS, screen)


def _parsed(response: int, description: int, status: int) -> _Parsed | None:
    """Where pjsip_rx_data keeps this varies by build, so it is found by what it must hold."""
    for address in range(response, response + _LARGEST_RECEIVED, _WORD):
        parsed = _Parsed.from_address(address)
        if parsed.description == description:
            right = parsed.message and c_int.from_address(parsed.message + _WORD).value == status
            return parsed if right else None
    return None


def _names(description: int) -> list[str]:
    """From "Request msg INVITE/cseq=1" or "Response msg 180/INVITE/cseq=1"."""
    return ctypes.string_at(description).decode(errors="replace").split(" ", 2)[2].split("/")


def _add_module(callback: str, priority: int, takes: Callable[[int, int], bool]) -> bool:
    """`takes` gets the addresses of a received message and of pjsip's description of it."""
    found = functions(
        "pjsua_get_pjsip_endpt", "pjsip_endpt_register_module", "pjsip_rx_data_get_info"
    )
    if not found:
        return False
    get_endpoint, register, describe = found

    def received(address: int) -> bool:
        try:
            return takes(address, pointer_from(describe, c_void_p(address)).value or 0)
        except (IndexError, ValueError):
            return False

    name = f"mod-{callback}".encode()
    module = _Module(name=Text(name, len(name)), id=-1, priority=priority)
    setattr(module, callback, _OnMessage(received))
    _modules.append(module)
    return not register(pointer_from(get_endpoint), byref(module))
