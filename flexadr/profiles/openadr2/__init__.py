"""OpenADR 2.0b: typed messages, their XML, and their meaning in core terms.

`messages` and `parts` hold the types, `codec` turns them to and from bytes, and `events`,
`distribution`, `metadata` and `readings` translate to and from `flexadr.core`.
"""
