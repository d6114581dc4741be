"""Where OpenADR 3 is at odds with itself, either reading passes."""

from flexadr.conformance.verdict import Waiver

VEN_OBJECT_TYPE = Waiver(
    "ven-object-type",
    "The 3.1.0 schema wants a ven's objectType to be both VEN and BL_VEN_REQUEST; "
    "likewise a resource's.",
)
PLACEHOLDER_START = Waiver(
    "placeholder-start",
    "The start 0001-01-01 (0000-00-00 in 3.0.1) means 'at once', and is no RFC 3339 date-time.",
)
UNTAGGED_DESCRIPTOR = Waiver(
    "untagged-descriptor",
    "The 3.1.0 schema wants an objectType in payload descriptors, and the User Guide has none.",
)
PACKED_VALUES = Waiver(
    "packed-values",
    "The enumerations allow one value in a payload, and the User Guide packs several into one.",
)
NEGATIVE_RELATIVE = Waiver(
    "negative-relative-setpoint",
    "The enumerations forbid a negative DISPATCH_SETPOINT_RELATIVE, and so every reduction.",
)
MISSING_VALUE = Waiver(
    "missing-value",
    "The enumerations want a value even where DATA_QUALITY says that it is MISSING.",
)
NOTIFIERS_SCOPE = Waiver(
    "notifiers-scope", "/notifiers asks for the scope read_all, although VENs need it."
)
UNDECLARED_SCOPE = Waiver(
    "undeclared-read-bl", "Some topic look-ups ask for the scope read_bl, which is never declared."
)
TARGETS_IN_QUERY = Waiver(
    "targets-in-query",
    "The Definitions want a VEN to name its targets in the query, and the User Guide does not.",
)
REPORT_DELETION = Waiver(
    "report-deletion",
    "The User Guide lets business logic delete reports, and the scope write_reports does not.",
)
