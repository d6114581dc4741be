"""Small random changes to an input: to its bytes, or to its values, elements and members."""

import gzip
import io
import json
import re
import zipfile
from contextlib import suppress

NUMBERS = [
    *("0", "-0", "-1", "1", "0.5", "24", "60", "101", "2147483648", "4294967296", "1e-320"),
    *("9223372036854775808", "1e15", "1e30", "1e308", "-1e308", "1e999", "9" * 30, "9" * 5000),
    *("NaN", "INF", "-inf", "1_0", "0x10", "1,5", "1.000,5", "+1", "1e", "²", "٣", "3660", "99999"),
]
TIMES = [
    *("0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "9999-12-31T24:00:00Z", "0000-00-00"),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "1969-12-31T23:59:59Z", "now"),
    *("1970-01-01T00:00:00Z", "2200-12-31T23:59:59Z", "2026-03-05T12:00:60Z", "2026-02-30"),
    *("2026-03-29T02:30:00", "2026-10-25 02:30", "2026-03-05T12:00:00.0000001Z", "9999-12-31"),
    *("0001-01-01", "31/12/9999", "24:00", "10000-01-01T00:00:00Z", "-0001-01-01T00:00:00Z"),
]
DURATIONS = [
    *("P", "PT", "PT0S", "-PT1S", "PT0.0000001S", "PT1S", "P9999Y", "P999999999D", "-P9999Y"),
    *("P99999999999999999999Y", "P1M", "P1W", "P200Y", "P3660D", "0", "1s", "-1h", "999999999d"),
]
WORDS = [
    *("", " ", "\x00", "\n", "\u202e", "\ud800", "é", "😀", "x" * 300, "x" * 5000, "%", "{}", "x-"),
    *("&amp;", "&#0;", "&#xD800;", "<![CDATA[1]]>", "<!--", "<?x?>", "../x", '"', "'", ";", "\t"),
    *("true", "Europe", "Europe/Amsterdam", "/etc", "kW", "MWh", "EUR", "http://[", "a.b"),
]
ODD_JSON = [None, True, [], {}, [[]], [None], {"": None}, 0, -1, 0.5, 2**63, 1e308, -1e308, 10**400]
_RUNS = [b"9", b" ", b"-", b"a", b"1:00", b"'", b"(", b"a1 ", b"."]
_TOKEN = re.compile(rb"[-+]?\w[\w.:+-]*")
_DIGITS = re.compile(rb"\d+")
_VALUE = re.compile(rb'(?<=>)[^<>]+(?=</)|(?<==")(?!http|urn)[^"<]*(?=")')
_OPENING = re.compile(rb"<([\w:.-]+)[^<>]*?(/?)>")


def mutated(data, others, random):
    """`others` are inputs of the same kind, to borrow from."""
    if data.startswith(b"PK\x03\x04") and random.random() < 0.7:
        with suppress(Exception):  # the archive is damaged already
            return _in_archive(data, random)
    for _ in range(random.choice((1, 1, 1, 2, 2, 4))):
        changes = [_token, _token, _digits, _digits, _bytes, _lines]
        if data.startswith(b"<"):
            changes = [_xml_value] * 8 + [_xml_element] * 4 + [_digits, _bytes]
        elif data.startswith(b"{"):
            changes = [_json] * 12 + [_digits, _bytes]
        data = random.choice(changes)(data, random.choice(others), random)
    return gzip.compress(data, mtime=0) if random.random() < 0.005 else data


def odd_text(like, random):
    """Mostly of the same kind, so that it gets past the first check."""
    kinds = [NUMBERS, TIMES, DURATIONS, WORDS]
    if random.random() < 0.85:
        shapes = (r"-?[\d.]+$", r"\d{4}-\d\d-", r"-?P[T\d]|\d+[smhd]$", "")
        kinds = [next(k for k, shape in zip(kinds, shapes, strict=True) if re.match(shape, like))]
    return random.choice(random.choice(kinds))


def _replace(pattern, data, other, random):
    found = list(pattern.finditer(data))
    if not found:
        return data
    chosen = random.choice(found)
    new = odd_text(chosen[0].decode(errors="replace"), random).encode(errors="surrogatepass")
    if random.random() < 0.3:
        new = random.choice(pattern.findall(other) or [b""])
    elif random.random() < 0.03:  # a long run shows a pattern that backtracks
        new = chosen[0] + random.choice(_RUNS) * 15_000 + b"?x"
    if random.random() < 0.15 and chosen[0] and len(new) < 6000:
        return data.replace(chosen[0], new, 50)
    return data[: chosen.start()] + new + data[chosen.end() :]


def _token(data, other, random):
    return _replace(_TOKEN, data, other, random)


def _digits(data, other, random):
    return _replace(_DIGITS, data, other, random)


def _xml_value(data, other, random):
    return _replace(_VALUE, data, other, random)


def _bytes(data, other, random):
    at, size, there = (random.randint(0, each) for each in (len(data), 8, len(other)))
    new = random.choice((b"", random.randbytes(size), other[there : there + 8 * size]))
    return data[:at] + new + (data[at + size :] if random.random() < 0.9 else b"")


def _lines(data, other, random):
    lines = data.split(b"\n")
    at = random.randrange(len(lines))
    new = [random.choice(random.choice((data, other)).split(b"\n"))] * random.choice((0, 1, 1, 3))
    lines[at : at + random.choice((0, 1, 1, len(lines)))] = new
    return b"\n".join(lines)


def _any_element(data, random):
    if not (found := list(_OPENING.finditer(data))):
        return 0, 0
    opening = random.choice(found)
    closing = b"</%b>" % opening[1]
    end = -1 if opening[2] else data.find(closing, opening.end())
    return opening.start(), opening.end() if end < 0 else end + len(closing)


def _xml_element(data, other, random):
    start, end = _any_element(data, random)
    borrowed = other[slice(*_any_element(other, random))]
    own = data[start:end]
    return data[:start] + random.choice((b"", b"", own * 2, borrowed, own + borrowed)) + data[end:]


def _places(node):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from _places(node[key])


def _json(data, other, random):
    try:
        document = json.loads(data)
        holder, key = random.choice(list(_places(document)))
        lender, its_key = random.choice(list(_places(json.loads(other))))
    except (ValueError, IndexError, RecursionError):
        return _bytes(data, other, random)
    old, choice = holder[key], random.random()
    if choice < 0.12:
        del holder[key]
    elif choice < 0.3:
        holder[str(its_key) if isinstance(holder, dict) else key] = lender[its_key]
    elif choice < 0.8 and isinstance(old, str | list):
        holder[key] = odd_text(old, random) if isinstance(old, str) else old * 2
    else:
        holder[key] = random.choice(ODD_JSON)
    return json.dumps(document).encode()


def _in_archive(data, random):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        chosen = random.choice([*members, *[each for each in members if "sheet1" in each] * 9])
        members[chosen] = mutated(members[chosen], list(members.values()), random)
        for name, content in members.items():
            new.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()
