"""Ranked linear programmes on HiGHS. Nothing here knows what a building is."""
