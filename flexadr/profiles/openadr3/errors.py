"""What can be wrong with an OpenADR 3 message, and the problem body that says so."""

from http import HTTPStatus

from flexadr.core.errors import InputError


class ProblemError(InputError):
    """A request or object is wrong. The message names the member; `status` is the HTTP answer."""

    def __init__(self, detail: str, status: int = 400) -> None:
        super().__init__(detail)
        self.status = status

    def body(self) -> dict[str, object]:
        return problem_body(self.status, str(self))


class CannotCrossError(InputError):
    """The other protocol or version has no way to say this without changing its meaning."""


def problem_body(status: int, detail: str) -> dict[str, object]:
    title = HTTPStatus(status).phrase
    return {"type": "about:blank", "title": title, "status": status, "detail": detail}
