"""The flags of `flexadr vtn serve` for its data, security and transports."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(panel: str, name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Default: FLEXADR_DATA, or ~/.local/share/flexadr."),
]
Db = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        envvar="FLEXADR_DB",
        help="postgresql://... or sqlite:///... Default: vtn.db in the folder.",
    ),
]
RollUpAfter = Annotated[
    str | None,
    typer.Option(metavar="DURATION", help="Keep older readings by the quarter of an hour."),
]
KeepReadings = Annotated[
    str | None,
    typer.Option(metavar="DURATION", help="Drop older ones, unless a settlement needs them."),
]

_TLS, _SIGNING, _PUSH = "TLS", "XML signatures", "Push and XMPP"

Cert = Annotated[
    list[Path] | None,
    _option(_TLS, "--cert", "FILE", "Serve TLS. Give an RSA and an ECC one for both suites."),
]
Key = Annotated[list[Path] | None, _option(_TLS, "--key", "FILE", "One for each --cert, in order.")]
Authority = Annotated[
    Path | None, _option(_TLS, "--ca", "FILE", "VENs must show a certificate from this authority.")
]
BehindProxy = Annotated[
    bool, _option(_TLS, "--behind-proxy", None, "A proxy does TLS; VENs must prove who they are.")
]
FingerprintHeader = Annotated[
    str, _option(_TLS, "--fingerprint-header", "NAME", "Where the proxy puts a VEN's certificate.")
]
TrustedProxy = Annotated[
    list[str] | None,
    _option(_TLS, "--trusted-proxy", "NETWORK", "Who may set that header. Default: loopback."),
]
SignCert = Annotated[
    Path | None, _option(_SIGNING, "--sign-cert", "FILE", "Sign for the VENs that sign.")
]
SignKey = Annotated[Path | None, _option(_SIGNING, "--sign-key", "FILE", "Its key.")]
RequireSignatures = Annotated[
    bool, _option(_SIGNING, "--require-signatures", None, "Of every VEN that is not exempted.")
]
SignatureWindow = Annotated[
    str, _option(_SIGNING, "--signature-window", "DURATION", "How far off its time may be (5m).")
]
PushAllow = Annotated[
    list[str] | None,
    _option(_PUSH, "--push-allow", "HOST", "A host, *.domain or network to push to. Repeatable."),
]
XmppJid = Annotated[
    str, _option(_PUSH, "--xmpp-jid", "JID", "Serve XMPP as this, with FLEXADR_XMPP_PASSWORD.")
]
XmppServer = Annotated[str, _option(_PUSH, "--xmpp-server", "HOST:PORT", "In place of DNS.")]
