"""The VTN's own settlement of its events, from its own readings and apart from any controller.

When an event ends it is closed: its terms are frozen, and each of its sites gets an account.
An account falls due when its readings are in, when its day is over, and whenever a reading that it
rests on arrives. All of that is stored with the readings, so a restart loses none of it.
"""
