"""pjsua2 accounts. An account fixes a route, so each route that a call tries needs its own."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import pjsua2 as pj

from agent.config.sip import SipConfig
from agent.sip import uri
from agent.sip.identity import Identity
from agent.sip.message import Message
from agent.sip.pump import guarded
from agent.sip.stack import CALL_SLOTS, Stack, own_address

# pjsua has room for eight: these, one to answer calls, and two registrations.
MAX_CALLING = CALL_SLOTS + 1
SRTP = {
    "off": pj.PJMEDIA_SRTP_DISABLED,
    "optional": pj.PJMEDIA_SRTP_OPTIONAL,
    "required": pj.PJMEDIA_SRTP_MANDATORY,
}


@dataclass(frozen=True)
class Profile:
    anonymous: bool = False
    routes: tuple[str, ...] = ()
    transport: int = pj.PJSUA_INVALID_ID
    srtp: str = "off"
    contact: str | None = None  # None: the address of the interface in use


@dataclass(frozen=True)
class Outcome:
    """Of a REGISTER."""

    code: int
    reason: str
    expires_s: int
    response: Message | None


class Account(pj.Account):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.by_tls = False
        self.on_call: Callable[[int, Message, str], None] | None = None
        self.on_registration: Callable[[Outcome], None] | None = None

    @guarded
    def onIncomingCall(self, prm: Any) -> None:
        if self.on_call:
            received = prm.rdata
            source, _ = uri.split_address(received.srcAddress)
            self.on_call(prm.callId, Message.parse(received.wholeMsg), source)

    @guarded
    def onRegState(self, prm: Any) -> None:
        if self.on_registration:
            text = prm.rdata.wholeMsg
            response = Message.parse(text) if text else None
            self.on_registration(Outcome(prm.code, prm.reason, prm.expiration, response))

    @guarded
    def onIncomingSubscribe(self, prm: Any) -> None:
        prm.code = 489

    def dispose(self) -> None:
        """Now, and on this thread: a garbage collection on another would abort the process."""
        self.on_call = self.on_registration = None
        pj.Account.__swig_destroy__(self)


class Accounts:
    def __init__(self, stack: Stack, config: SipConfig, identity: Identity) -> None:
        self._stack = stack
        self._config = config
        self._identity = identity
        self._calling: dict[Profile, Account] = {}

    def for_calling(self, profile: Profile, in_use: Collection[Account]) -> Account:
        if profile not in self._calling:
            if len(self._calling) >= MAX_CALLING:
                idle = next(old for old, account in self._calling.items() if account not in in_use)
                self._calling.pop(idle).dispose()
            self._calling[profile] = self.create(self.settings(profile))
        return self._calling[profile]

    def forget_contacts(self) -> None:
        """The phone's address has changed, so what a registrar saw of it no longer holds."""
        for profile, account in self._calling.items():
            if profile.contact:
                account.modify(self.settings(replace(profile, contact=None)))
        # They stay for calls in progress, under keys that no new call asks for.
        self._calling = {
            replace(profile, contact=f"stale {id(account)}")
            if profile.contact
            else profile: account
            for profile, account in self._calling.items()
        }

    def create(self, settings: Any) -> Account:
        account = Account()
        account.by_tls = bool(settings.natConfig.contactUseSrcPort)
        try:
            account.create(settings)
        except pj.Error:
            account.dispose()
            raise
        return account

    def settings(self, profile: Profile) -> Any:
        config, identity = self._config, self._identity
        settings = pj.AccountConfig()
        settings.idUri = f"<{identity.address(profile.anonymous)}>"

        sip = settings.sipConfig
        for route in profile.routes:
            sip.proxies.append(route)
        sip.transportId = profile.transport
        sip.contactParams = identity.instance_parameter
        if profile.contact:
            sip.contactForced = f"<{profile.contact}>{identity.instance_parameter}"
        account = uri.parse(identity.account or "")
        if account and config.password and not profile.anonymous:
            name = config.username or account.user or ""
            sip.authCreds.append(pj.AuthCredInfo("digest", "*", name, 0, config.password))

        # Each of these would let pjsua end a call, or send a re-INVITE, by itself.
        settings.callConfig.timerUse = pj.PJSUA_SIP_TIMER_INACTIVE
        settings.regConfig.dropCallsOnFail = False
        settings.ipChangeConfig.hangupCalls = False
        settings.mediaConfig.lockCodecEnabled = False

        nat = settings.natConfig
        nat.sipOutboundUse = 0
        # The listening port outlasts a TCP connection. By TLS, the connection is all there is.
        nat.contactUseSrcPort = int(any("transport=tls" in route for route in profile.routes[:1]))
        if profile.transport != pj.PJSUA_INVALID_ID:
            nat.contactRewriteUse = 2  # 1 compares addresses that a build without IPv6 aborts on
        nat.udpKaIntervalSec = round(config.keepalive_s)
        nat.sipStunUse = nat.mediaStunUse = pj.PJSUA_STUN_USE_DISABLED
        self._set_media(settings.mediaConfig, profile)
        return settings

    def _set_media(self, media: Any, profile: Profile) -> None:
        bound = "" if ":" in self._stack.bound_address else self._stack.bound_address
        media.ipv6Use = pj.PJSUA_IPV6_DISABLED  # see network.move_to_ipv6
        media.transportConfig.port = 0
        media.transportConfig.boundAddress = bound
        media.transportConfig.publicAddress = bound or own_address(ipv6=False)
        media.transportConfig.qosType = pj.PJ_QOS_TYPE_VOICE
        media.srtpUse = SRTP[profile.srtp]
        media.srtpSecureSignaling = 0
        # One cipher and one way of keying, to keep the INVITE small.
        cipher = pj.SrtpCrypto()
        cipher.name = "AES_CM_128_HMAC_SHA1_80"
        media.srtpOpt.cryptos.append(cipher)
        media.srtpOpt.keyings.append(pj.PJMEDIA_SRTP_KEYING_SDES)
