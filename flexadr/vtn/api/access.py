"""The operator API's routes for accounts and the audit log."""

from datetime import datetime

from pydantic import BaseModel, Field

from flexadr.core.times import MINUTE
from flexadr.vtn.access.audit import AuditEntry
from flexadr.vtn.access.records import Account, AccountToken, Role
from flexadr.vtn.api.requests import Duration, Page, Request, Word
from flexadr.vtn.api.table import route
from flexadr.vtn.errors import FieldError
from flexadr.vtn.services.bundle import Services


class NewAccount(Request):
    name: Word
    role: Role = Role.VIEWER
    password: Word = Field("", repr=False, description="For the console; its token works there too")
    timezone: Word = Field("", description="Of the console's times; default: the browser's")


class AccountChange(Request):
    """What is left out stays as it is, and "" takes a password or a zone away."""

    role: Role | None = None
    password: Word | None = Field(None, repr=False)
    timezone: Word | None = None


class NewLink(Request):
    lifetime: Duration | None = Field(None, description="Default: 15m; at most 30d")


class LoginLink(BaseModel):
    path: str = Field(description="On this server. Whoever opens it is logged in")
    expires_at: datetime


class AuditQuery(Page):
    search: Word = Field("", description="Words that are each in the actor, action or subject")


class AuditList(BaseModel):
    items: list[AuditEntry]
    next: str | None


@route("POST", "/accounts", 201)
async def add_account(services: Services, body: NewAccount) -> AccountToken:
    """Make an account. Its token is shown this once."""
    return await services.accounts.add(body.name, body.role, body.password, body.timezone)


@route("GET", "/accounts")
async def list_accounts(services: Services) -> list[Account]:
    """List accounts by name."""
    return await services.accounts.all()


@route("PATCH", "/accounts/{name}")
async def change_account(services: Services, key: str, body: AccountChange) -> Account:
    """Change an account. A new password ends its sessions and links."""
    return await services.accounts.change(key, body.role, body.password, body.timezone)


@route("POST", "/accounts/{name}/token")
async def renew_account_token(services: Services, key: str) -> AccountToken:
    """Replace an account's token, and end its sessions and links."""
    return await services.accounts.renew_token(key)


@route("POST", "/accounts/{name}/link", 201)
async def make_login_link(services: Services, key: str, body: NewLink) -> LoginLink:
    """Make a link that logs a browser in as that account, or as `operator`."""
    lifetime = 15 * MINUTE if body.lifetime is None else body.lifetime
    secret = await services.logins.new_link(key, lifetime)
    return LoginLink(path=f"/login?link={secret}", expires_at=services.clock.now() + lifetime)


@route("DELETE", "/accounts/{name}", 204)
async def remove_account(services: Services, key: str) -> None:
    """Remove an account. Its entries in the audit log stay."""
    await services.accounts.remove(key)


@route("GET", "/audit")
async def list_audit(services: Services, query: AuditQuery) -> AuditList:
    """List who changed what, newest first."""
    after = query.after or "0"
    if not (after.isascii() and after.isdigit() and int(after[:20]) < 2**31):
        raise FieldError("after", "must be the `next` of the page before")
    found = await services.audit.page(query.search, int(after), query.limit + 1)
    following = str(found[-2].key) if len(found) > query.limit else None
    return AuditList(items=found[: query.limit], next=following)
