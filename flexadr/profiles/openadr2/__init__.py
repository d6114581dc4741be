"""OpenADR 2.0: typed messages, their XML, and their meaning in core terms.

`messages` and `parts` hold the types, `codec` and `profile_a` turn them to and from bytes, and
`reception` reads whatever a peer sends. `events`, `distribution`, `opts`, `metadata` and `readings`
translate to and from `flexadr.core`.
"""
