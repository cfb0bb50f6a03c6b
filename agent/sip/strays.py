"""Ending an attempt that is answered after its call slot has been taken back.

pjsip no longer knows the dialog and would say nothing, leaving a call taker with a dead line.
"""

import os
from collections import deque

from agent.sip import native, uri
from agent.sip.message import Message

REMEMBERED = 32


class Strays:
    def __init__(self) -> None:
        self.call_ids: deque[str] = deque(maxlen=REMEMBERED)

    def end(self, answer: Message) -> None:
        """ACK and BYE, if this 2xx is for such an attempt. A repeat of it gets them again."""
        target = uri.in_header(answer.header("contact"))
        if answer.header("call-id") not in self.call_ids or not uri.parse(target):
            return
        routes = answer.routes("record-route")[::-1]
        if not all(map(uri.parse, routes)):
            return
        sent_by = answer.header("via").partition(";")[0]
        sequence = int(answer.header("cseq").split()[0])
        for method, number in (("ACK", sequence), ("BYE", sequence + 1)):
            lines = (
                f"{method} {target} SIP/2.0",
                f"Via: {sent_by};rport;branch=z9hG4bK{os.urandom(8).hex()}",
                *(f"Route: <{route}>" for route in routes),
                "Max-Forwards: 70",
                *(f"{name}: {answer.header(name.lower())}" for name in ("From", "To", "Call-ID")),
                f"CSeq: {number} {method}",
                "Content-Length: 0",
            )
            native.send_text(routes[0] if routes else target, "\r\n".join([*lines, "", ""]))
