"""A mail server for tests: aiosmtpd.py PORT starttls|tls PASSWORD. It wants a login, and keeps each message in mail/new.

An address's first letters choose a fault: refused (550), later (451, the first time),
cut (the message is kept and the connection dropped, the first time), poison (the same, every time),
closing (421) and relay (554, as for a sender who may not use the server, the first time).
"""

import signal
import ssl
import sys
from typing import Any

from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Mailbox
from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session

port, mode, password = sys.argv[1:]
met: set[str] = set()


def first_time(address: str) -> bool:
    is_new = address not in met
    met.add(address)
    return is_new


class Handler(Mailbox):
    async def handle_RCPT(self, server: SMTP, session: Session, envelope: Envelope, address: str, options: list[str]) -> str:
        if address.startswith("refused"):
            return "550 5.1.1 no such mailbox"
        if address.startswith("later") and first_time(address):
            return "451 4.7.1 greylisted"
        if address.startswith("closing"):
            return f"421 4.7.0 <{address}>: closing"
        if address.startswith("relay") and first_time(address):
            return "554 5.7.1 Relay access denied"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server: SMTP, session: Session, envelope: Envelope) -> str:
        answer = await super().handle_DATA(server, session, envelope)
        address = envelope.rcpt_tos[0]
        if (address.startswith("cut") and first_time(address) or address.startswith("poison")) and server.transport:
            server.transport.close()
        return answer


def authenticate(server: SMTP, session: Session, envelope: Envelope, mechanism: str, given: Any) -> AuthResult:
    return AuthResult(success=given == LoginPassword(b"varco", password.encode()), handled=False)


context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
context.load_cert_chain("cert.pem", "key.pem")
tls: dict[str, Any] = {"tls_context": context, "require_starttls": True}
if mode == "tls":
    tls = {"ssl_context": context, "auth_require_tls": False}  # it knows only of TLS that it has started itself
Controller(Handler("mail"), hostname="127.0.0.1", port=int(port), ready_timeout=60, auth_required=True, authenticator=authenticate, **tls).start()
signal.pause()
