"""Who may use the console, and the log of who changed what."""

from dataclasses import replace

from aiohttp import web

from flexadr.vtn.access.accounts import named
from flexadr.vtn.api import access
from flexadr.vtn.console.forms import Form, same
from flexadr.vtn.console.visit import PAGE_SIZE, Visit, action, page, redirect

_FIELDS = same("name", "role", "password", "timezone")


@page("/audit")
async def audit(visit: Visit) -> web.Response:
    found = await visit.services.audit.page(visit.asked("q"), visit.number("after"), PAGE_SIZE + 1)
    following = found[PAGE_SIZE - 1].key if len(found) > PAGE_SIZE else ""
    return visit.render("audit", entries=found[:PAGE_SIZE], following=following)


@page("/accounts")
async def accounts(visit: Visit) -> web.Response:
    found = await visit.services.accounts.all()
    paging = visit.paging(len(found))
    return visit.render("accounts", accounts=found[paging.offset : paging.end], paging=paging)


@action("/accounts")
async def add(visit: Visit) -> web.Response:
    form = visit.form
    with form.checking("name", _FIELDS):
        fields = {name: form[name] for name in ("name", "role", "timezone")}
        body = access.NewAccount.model_validate(fields | {"password": form.raw("password")})
        made = await visit.act(access.add_account, body=body)
        return visit.render("token", made=made, title="Account added")
    return await accounts(visit)


@page("/accounts/{key}", for_operators=True)
async def account(visit: Visit) -> web.Response:
    found = await visit.read(lambda connection: named(connection, visit.key))
    if visit.request.method != "POST":
        visit = replace(visit, form=Form([("role", found.role), ("timezone", found.timezone)]))
    return visit.render("account", account=found)


@action("/accounts/{key}")
async def change(visit: Visit) -> web.Response:
    form = visit.form
    with form.checking(places=_FIELDS):
        fields = {"role": form["role"], "timezone": form["timezone"]}
        fields |= {"password": form.raw("password")} if form.raw("password") else {}
        body = access.AccountChange.model_validate(fields)
        await visit.act(access.change_account, key=visit.key, body=body)
        return redirect("/accounts", done="saved")
    return await account(visit)


@action("/accounts/{key}/token")
async def renew_token(visit: Visit) -> web.Response:
    made = await visit.act(access.renew_account_token, key=visit.key)
    return visit.render("token", made=made, title="New token")


@action("/accounts/{key}/remove")
async def remove(visit: Visit) -> web.Response:
    await visit.act(access.remove_account, key=visit.key)
    return redirect("/accounts", done="removed")
