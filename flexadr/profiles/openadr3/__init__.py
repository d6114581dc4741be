"""OpenADR 3.1.0 and 3.0.1, without I/O.

`objects` holds one model for both versions, and `codec` reads and writes it in either. `timing`
and `schedule` say when intervals run and reports are due. `incoming` and `outgoing` translate
events, and `report_reading` and `report_writing` reports. `extension` is what flexadr adds.
"""
