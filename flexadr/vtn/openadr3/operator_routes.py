"""The operator API's routes for OpenADR 3."""

from pydantic import BaseModel, Field

from flexadr.vtn.api import requests
from flexadr.vtn.api.table import route
from flexadr.vtn.openadr3.clients import ClientCredentials
from flexadr.vtn.openadr3.reach import Reach
from flexadr.vtn.services.bundle import Services


class NewClient(requests.Request):
    name: str
    scopes: list[str] = Field([], max_length=100, description="Default: all of business logic's")


class ClientView(BaseModel):
    name: str
    client_id: str
    scopes: str


@route("POST", "/clients", 201)
async def add_client(services: Services, body: NewClient) -> ClientCredentials:
    """Make a business-logic client of OpenADR 3. Its secret is shown this once."""
    return await services.openadr3.clients.add(body.name, body.scopes)


@route("GET", "/clients")
async def list_clients(services: Services) -> list[ClientView]:
    """List business-logic clients by name."""
    found = services.openadr3.clients.all()
    return [ClientView(name=c.name, client_id=c.client_id, scopes=c.scopes) for c in found]


@route("POST", "/clients/{name}/secret")
async def renew_client_secret(services: Services, key: str) -> ClientCredentials:
    """Replace a client's secret, and end the tokens that it has."""
    return await services.openadr3.clients.renew_secret(key)


@route("DELETE", "/clients/{name}", 204)
async def remove_client(services: Services, key: str) -> None:
    """Shut a client out, and end its subscriptions. Its programs and events stay."""
    await services.openadr3.clients.remove(key)


@route("GET", "/events/{event_id}/reach")
async def show_reach(services: Services, key: str) -> Reach:
    """Show what of an event is lost between OpenADR 2.0 and 3, and for which sites."""
    return await services.openadr3.reach(key)
