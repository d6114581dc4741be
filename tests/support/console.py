"""A client of the console that keeps cookies and sends forms, as a browser without script does."""

from dataclasses import dataclass

from lxml import html


@dataclass
class Reply:
    status: int
    headers: object
    body: str

    @property
    def page(self):
        return html.fromstring(self.body)

    @property
    def text(self):
        return " ".join(self.page.text_content().split())

    def error_beside(self, field):
        (control,) = self.page.xpath("//*[@name=$name]", name=field)
        return self.page.get_element_by_id(control.get("aria-describedby")).text_content()

    def fields(self, action):
        """What the form that posts there would send as it stands."""
        (form,) = self.page.xpath("//form[@action=$action]", action=action)
        return {name: value.removeprefix("\n") for name, value in form.form_values()}


class Visitor:
    def __init__(self, rig, **headers):
        self.rig, self.headers, self.cookies = rig, headers, {}

    async def send(self, method, path, data=None, **headers):
        cookie = {"Cookie": "; ".join(f"{name}={value}" for name, value in self.cookies.items())}
        options = {"headers": self.headers | cookie | headers, "allow_redirects": False}
        async with self.rig.http.request(
            method, self.rig.vtn.url + path, data=data, **options
        ) as reply:
            self.cookies |= {name: each.value for name, each in reply.cookies.items()}
            return Reply(reply.status, reply.headers, await reply.text())

    async def get(self, path, status=200):
        reply = await self.send("GET", path)
        assert reply.status == status, reply.body
        return reply

    async def submit(self, page, posting_to, /, **typed):
        """`page` is a path, or a reply that has the form."""
        page = await self.get(page) if isinstance(page, str) else page
        return await self.send("POST", posting_to, page.fields(posting_to) | typed)

    async def log_in(self, password, name="", **typed):
        return await self.submit("/login", "/login", name=name, password=password, **typed)


async def logged_in(rig, token=None, **typed):
    visitor = Visitor(rig)
    assert (await visitor.log_in(token or rig.vtn.token, **typed)).status == 303
    return visitor
