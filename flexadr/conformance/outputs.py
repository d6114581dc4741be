"""A report as terminal lines, JSON, JUnit XML and HTML."""

import re
from dataclasses import asdict

from lxml import etree

from flexadr.conformance.verdict import Inspection, Report, Result, Verdict

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_COUNTED = {Result.PASS: "passed", Result.FAIL: "failed", Result.SKIP: "skipped"}


def verdict_line(verdict: Verdict) -> str:
    return f"{verdict.result.upper()}  {verdict.id}  [{_rules(verdict)}]  {verdict.detail}"


def summary_line(report: Report) -> str:
    return ", ".join(f"{len(report.having(result))} {word}" for result, word in _COUNTED.items())


def inspection_lines(name: str, inspection: Inspection) -> list[str]:
    schema = {True: "valid", False: "INVALID", None: "no schema to ask"}[inspection.schema_valid]
    what = " ".join(filter(None, (inspection.protocol, inspection.message))) or "not a message"
    count = len(inspection.findings)
    return [
        f"{name}: {what}; {schema}; {count or 'no'} finding{'' if count == 1 else 's'}",
        *(f"    {line}" for line in inspection.account),
        *(f"  ! {finding}" for finding in inspection.findings),
    ]


def to_document(report: Report) -> dict[str, object]:
    """For JSON. Times are left as they are."""
    return {
        "title": report.title,
        "subject": report.subject,
        "started": report.started,
        "ok": report.ok,
        **{word: len(report.having(result)) for result, word in _COUNTED.items()},
        "cases": [asdict(verdict) for verdict in report.verdicts],
    }


def to_junit(report: Report) -> str:
    suites = etree.Element("testsuites")
    suite = etree.SubElement(
        suites,
        "testsuite",
        name=_legal(f"{report.title}: {report.subject}"),
        tests=str(len(report.verdicts)),
        failures=str(len(report.having(Result.FAIL))),
        errors="0",
        skipped=str(len(report.having(Result.SKIP))),
        time=f"{sum(verdict.seconds for verdict in report.verdicts):.3f}",
        timestamp=f"{report.started:%Y-%m-%dT%H:%M:%S}",
    )
    for verdict in report.verdicts:
        group, seconds = _legal(verdict.id.partition(".")[0]), f"{verdict.seconds:.3f}"
        case = etree.SubElement(
            suite, "testcase", classname=group, name=_legal(verdict.id), time=seconds
        )
        if verdict.result is not Result.PASS:
            tag = "failure" if verdict.result is Result.FAIL else "skipped"
            etree.SubElement(case, tag, message=_legal(verdict.detail))
        lines = [verdict.title, f"rules: {_rules(verdict)}", *map(str, verdict.evidence)]
        etree.SubElement(case, "system-out").text = _legal("\n\n".join(lines))
    return etree.tostring(
        suites, encoding="UTF-8", xml_declaration=True, pretty_print=True
    ).decode()


def to_html(report: Report) -> str:
    from flexadr.adapters import pages

    counts = [
        pages.Figure(word.title(), str(len(report.having(result))))
        for result, word in _COUNTED.items()
    ]
    blocks: list[pages.Block] = [
        pages.Figures(counts),
        pages.Note("A skipped case was not tested. This report is no certification."),
    ]
    ordered = (Result.FAIL, Result.SKIP, Result.PASS)
    for result in ordered:
        if rows := [(v.id, _rules(v), v.title, v.detail) for v in report.having(result)]:
            header = ("Case", "Rules", "What is tested", "Detail")
            blocks.append(pages.Table(header, rows, _COUNTED[result].title()))
    if waivers := {(w.name, w.reason) for v in report.verdicts for w in v.waivers}:
        blocks.append(pages.Table(("Waiver", "Reason"), sorted(waivers), "Waivers used"))
    blocks.append(pages.Heading("Evidence"))
    for verdict in (each for result in ordered for each in report.having(result)):
        if verdict.evidence:
            caption = f"{verdict.id}: {verdict.result}"
            blocks.append(pages.Table(("Time", "From", "Text"), _lines(verdict), caption, True))
    subtitle = f"{report.subject}, {report.started:%Y-%m-%d %H:%M} UTC"
    return _legal(pages.render_page(report.title, blocks, subtitle))


def _lines(verdict: Verdict) -> list[tuple[str, str, str]]:
    """Each head and each body in a row of its own, since a cell keeps no line breaks."""
    rows = []
    for exchange in verdict.evidence:
        sides = ("tester", "peer") if exchange.by_tester else ("peer", "tester")
        for side, text in zip(sides, (exchange.request, exchange.reply), strict=True):
            head, _, body = text.partition("\n\n")
            rows.append((f"{exchange.at:%H:%M:%S}", side, head.replace("\n", " | ")))
            rows += [("", "", body.replace("><", "> <"))] if body else []
    return rows


def _rules(verdict: Verdict) -> str:
    return ", ".join(map(str, verdict.rules))


def _legal(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)
