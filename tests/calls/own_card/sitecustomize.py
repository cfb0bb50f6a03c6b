"""Gives the development wheel, which has no sound driver, a card called ALSA's "default".

The card's wires are the rig's UDP audio ports. Everything above its driver is pjsua2's own. It
fails to open while the file that CARD_UNPLUGGED names exists.
"""

import ctypes
import os
import socket
import struct
import threading
from ctypes import CFUNCTYPE, byref, c_int, c_size_t, c_uint, c_uint64, c_void_p

import pjsua2 as pj
import yaml

OK, NO_DEVICE, FRAME_BYTES = 0, 420004, 320
FrameCallback = CFUNCTYPE(c_int, c_void_p, c_void_p)
kept = []


class Frame(ctypes.Structure):
    _fields_ = (("type", c_int), ("samples", c_void_p), ("size", c_size_t), ("rest", c_uint64 * 2))


def c_object(*operations):
    """A pjmedia factory or stream: a driver index, and a table of functions."""
    functions = [CFUNCTYPE(c_int, *kinds)(operation) for operation, *kinds in operations]
    table = (c_void_p * len(functions))(*(ctypes.cast(it, c_void_p) for it in functions))
    instance = (c_void_p * 2)(None, ctypes.addressof(table))
    kept.extend((functions, table, instance))
    return ctypes.addressof(instance)


def fill(address, layout, *values):
    content = struct.pack(layout, *values)
    ctypes.memmove(address, content, len(content))
    return OK


def describe(_, __, info):
    return fill(info, "i64s3I32s3I", 0, b"default", 1, 1, 8000, b"ALSA", 0, 0, 0)


def parameters(*arguments):
    return fill(arguments[-1], "8I64x", 3, 0, 0, 8000, 1, 160, 16, 0)


def run(record, play, user_data, stopped):
    pj.Endpoint.instance().libRegisterThread("card")
    with open(os.environ["CARD_CONFIG"]) as file:
        ports = {key: text.split(":")[-1] for key, text in yaml.safe_load(file)["audio"].items()}
    samples = ctypes.create_string_buffer(FRAME_BYTES)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as wire:
        wire.bind(("127.0.0.1", int(ports["listen"])))
        while not stopped.is_set():
            samples.raw = wire.recv(FRAME_BYTES)
            for callback in (record, play):
                callback(user_data, byref(Frame(1, ctypes.addressof(samples), FRAME_BYTES)))
            wire.sendto(samples.raw, ("127.0.0.1", int(ports["peer"])))


def create_stream(_, __, record, play, user_data, result):
    if os.path.exists(os.environ["CARD_UNPLUGGED"]):
        return NO_DEVICE
    stopped = threading.Event()
    thread = threading.Thread(target=run, args=(record, play, user_data, stopped), daemon=True)

    def stop(_):
        stopped.set()
        thread.join()
        print("card closed", flush=True)
        return OK

    unsupported = (lambda *_: NO_DEVICE, c_void_p, c_int, c_void_p)
    stream = c_object(
        (parameters, c_void_p, c_void_p),
        unsupported,
        unsupported,
        (lambda _: thread.start() or OK, c_void_p),
        (stop, c_void_p),
        (lambda _: OK, c_void_p),
    )
    return fill(result, "P", stream)


def start_with_card(endpoint, start=pj.Endpoint.libStart):
    from agent.sip import native

    nothing = (lambda _: OK, c_void_p)
    factory = c_object(
        nothing,
        nothing,
        (lambda _: 1, c_void_p),
        (describe, c_void_p, c_uint, c_void_p),
        (parameters, c_void_p, c_uint, c_void_p),
        (create_stream, c_void_p, c_void_p, FrameCallback, FrameCallback, c_void_p, c_void_p),
        nothing,
    )
    kept.append(CFUNCTYPE(c_void_p, c_void_p)(lambda _: factory))
    assert native.functions("pjmedia_aud_register_factory")[0](kept[-1]) == OK
    start(endpoint)


pj.Endpoint.libStart = start_with_card
