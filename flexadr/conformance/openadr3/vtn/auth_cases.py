"""Tokens and scopes."""

from functools import partial

from flexadr.conformance import wire
from flexadr.conformance.case import FailError, SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr3.shapes import shown
from flexadr.conformance.openadr3.vtn.answer import Answer
from flexadr.conformance.openadr3.vtn.played_clients import Client, PlayedClients, path_of
from flexadr.conformance.openadr3.vtn.settings import Role
from flexadr.conformance.openadr3.vtn.staging import draft, name_member
from flexadr.core.errors import InputError

suite = Suite[PlayedClients]()


def _with_secret(tester: PlayedClients) -> Role:
    given = [role for role in Role if tester.settings.of(role).secret]
    return given[0] if given else Role.LOGIC


async def _token_reply(tester: PlayedClients, **changed: str) -> Answer:
    """After a good request, so that a refusal is for what was changed."""
    with prerequisite("a token"):
        await tester.login(_with_secret(tester))
    return await tester.ask_for_token(_with_secret(tester), **changed)


def _expect_error(answer: Answer, *errors: str) -> None:
    error = answer.document.get("error") if isinstance(answer.document, dict) else None
    expect(error in errors, f"{answer} with the error {shown(error)}, not {' or '.join(errors)}")


def _unknown(tester: PlayedClients) -> tuple[int, ...]:
    """3.0.1 lists no 401."""
    return (401,) if tester.is_3_1 else (401, 403)


async def _tries_to_write(tester: PlayedClients, client: Client) -> Answer:
    return await client.send("POST", "programs", {"programName": tester.name()})


@suite.case("auth.server", "authentication")
async def anybody_may_ask_where_tokens_come_from(tester: PlayedClients) -> None:
    tester.only_3_1("/auth/server")
    told = (await tester.anonymous.get("auth/server")).having(200).document
    try:
        wire.parse_url(told["tokenURL"].partition("?")[0])
    except (InputError, LookupError, TypeError, AttributeError):
        raise FailError(f"{shown(told)} has no absolute tokenURL") from None


@suite.case("auth.token", "authentication")
async def client_credentials_in_a_form_get_a_token_that_works(tester: PlayedClients) -> None:
    given = [role for role in Role if tester.settings.of(role).secret]
    for role in given or [Role.LOGIC]:
        try:
            (await (await tester.login(role)).get("programs", limit=1)).having(200)
        except FailError as error:
            raise FailError(f"for {role.wording}, {error}") from None


@suite.case("auth.no-store", "authentication")
async def a_token_is_not_to_be_cached(tester: PlayedClients) -> None:
    header = (await _token_reply(tester)).reply.headers.get("cache-control", "")
    expect("no-store" in header.lower(), "Cache-Control lacks no-store (RFC 6749, section 5.1)")


@suite.case("auth.wrong-secret", "authentication")
async def a_wrong_secret_gets_no_token(tester: PlayedClients) -> None:
    answer = (await _token_reply(tester, client_secret=tester.name())).having(400, 401, 403)
    _expect_error(answer, "invalid_client", "unauthorized_client", "invalid_grant")


@suite.case("auth.wrong-grant", "authentication")
async def an_unknown_grant_type_gets_no_token(tester: PlayedClients) -> None:
    answer = (await _token_reply(tester, grant_type="x-unknown")).having(400)
    _expect_error(answer, "unsupported_grant_type", "invalid_request", "invalid_grant")


@suite.case("auth.anonymous-write", "authentication")
async def nothing_is_written_without_a_token(tester: PlayedClients) -> None:
    (await _tries_to_write(tester, tester.anonymous)).having(*_unknown(tester))


@suite.case("auth.anonymous-read", "authentication", "privacy")
async def clients_objects_are_not_read_without_a_token(tester: PlayedClients) -> None:
    for path in ("reports", "subscriptions", "vens"):
        (await tester.anonymous.get(path, limit=1)).having(*_unknown(tester))


@suite.case("auth.unknown-token", "authentication")
async def a_token_that_was_never_issued_is_refused(tester: PlayedClients) -> None:
    (await Client(tester, "never-issued").get("vens", limit=1)).having(*_unknown(tester))


@suite.case("auth.challenge", "authentication")
async def a_refused_token_gets_a_bearer_challenge(tester: PlayedClients) -> None:
    with prerequisite("HTTP 401"):
        answer = (await Client(tester, "never-issued").get("vens", limit=1)).having(401)
    header = answer.reply.headers.get("www-authenticate", "")
    expect("bearer" in header.lower(), "WWW-Authenticate lacks Bearer (RFC 6750, section 3)")


async def _is_for_logic(tester: PlayedClients, kind: str, method: str) -> None:
    ven, new = await tester.client(Role.VEN), await draft(tester, kind)
    body = {name: value for name, value in new.body.items() if name != "targets"}
    if method == "POST":
        (await ven.send(method, new.path, body)).having(403)
        return
    path = path_of(new.path, await new.client.create(new.path, body))
    renamed = body | {name_member(kind): tester.name()}
    (await ven.send(method, path, renamed if method == "PUT" else None)).having(403)


for _kind in ("program", "event"):
    for _verb, _method in {"create": "POST", "update": "PUT", "delete": "DELETE"}.items():
        suite.add(
            f"scope.{_kind}-{_verb}",
            ("scopes",),
            f"A VEN may not {_verb} {_kind}s",
            partial(_is_for_logic, kind=_kind, method=_method),
        )


@suite.case("scope.not-raised", "scopes")
async def a_ven_gains_no_scope_by_asking_for_it(tester: PlayedClients) -> None:
    await tester.client(Role.VEN)
    answer = await tester.ask_for_token(Role.VEN, scope="write_programs")
    if answer.status not in (400, 401, 403):
        (await _tries_to_write(tester, tester.client_from(answer))).having(403)


@suite.case("scope.narrowed", "scopes")
async def a_token_for_reading_cannot_write(tester: PlayedClients) -> None:
    await tester.client(Role.LOGIC)
    answer = await tester.ask_for_token(Role.LOGIC, scope="read_all")
    with prerequisite("a token with the scope read_all alone"):
        client = tester.client_from(answer)
    if "write_programs" in str(answer.document.get("scope")):
        raise SkipError("the issuer gives more than is asked for, and says so")
    (await _tries_to_write(tester, client)).having(403)
