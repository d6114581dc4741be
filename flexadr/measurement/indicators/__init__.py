"""What an event or a period did to energy, peaks, emissions, money and comfort.

Definitions follow DR-BOB deliverable D5.1 and the SABINA project. Positive is good, except for
discomfort. Every figure states the share of its window for which there was data.
"""
