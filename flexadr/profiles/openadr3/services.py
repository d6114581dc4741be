"""The bodies that are not objects: tokens, notifiers and MQTT topics.

Read one with `codec.read_part`, and write it with `codec.write_part`.
"""

from typing import Literal

from pydantic import Field

from flexadr.profiles.openadr3.objects import Operation, Part
from flexadr.profiles.openadr3.scalars import Text, Uri


class Token(Part):
    """Outside issuers make tokens longer than the standard's 4,096 characters."""

    access_token: str = Field(
        alias="access_token", pattern="^[!-~]+$", max_length=16384, repr=False
    )
    token_type: str = Field("Bearer", alias="token_type", pattern="^(?i:bearer)$")
    expires_in: float | int | None = Field(None, alias="expires_in", allow_inf_nan=False)
    scope: Text | None = None


class MqttAuthentication(Part):
    """A `username` of "{clientID}" stands for the client's own ID."""

    method: Literal["ANONYMOUS", "OAUTH2_BEARER_TOKEN", "CERTIFICATE"]
    username: Text | None = None
    ca_cert: str | None = None
    client_cert: str | None = None
    client_key: str | None = Field(None, repr=False)


class MqttBinding(Part):
    uris: list[Uri] = Field(alias="URIS", max_length=100)
    serialization: Literal["JSON"]
    authentication: MqttAuthentication


class Notifiers(Part):
    webhook: bool = Field(alias="WEBHOOK")
    mqtt: MqttBinding | None = Field(None, alias="MQTT")


class Topics(Part):
    topics: dict[Literal[Operation, "ALL"], Text | None]
