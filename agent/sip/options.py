"""Putting headers and body parts into the form that pjsua2 takes."""

from collections.abc import Iterable
from typing import Any

import pjsua2 as pj

from agent.sip.enclosures import Enclosures, Header


def call_options(enclosures: Enclosures | None = None, status: int = 0, flags: int = 0) -> Any:
    options = pj.CallOpParam(True)
    options.statusCode = status
    setting = options.opt
    setting.videoCount = 0
    setting.flag = flags
    if hasattr(setting, "textCount"):  # 2.16 offers real-time text unless told not to
        setting.textCount = 0
    if enclosures:
        enclose(options.txOption, enclosures)
    return options


def enclose(transmission: Any, enclosures: Enclosures) -> None:
    _add_headers(transmission.headers, enclosures.headers)
    if enclosures.parts:
        _set_type(transmission.multipartContentType, "multipart", "mixed")
    for part in enclosures.parts:
        native_part = pj.SipMultipartPart()
        _set_type(native_part.contentType, "application", part.subtype)
        _add_headers(native_part.headers, [("Content-ID", f"<{part.content_id}>")])
        native_part.body = part.body
        transmission.multipartParts.append(native_part)


def _add_headers(vector: Any, headers: Iterable[Header]) -> None:
    header = pj.SipHeader()
    for header.hName, header.hValue in headers:
        vector.append(header)


def _set_type(media_type: Any, kind: str, subtype: str) -> None:
    media_type.type, media_type.subType = kind, subtype
