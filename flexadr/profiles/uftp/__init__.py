"""UFTP 3.0 and 3.1, the USEF Flex Trading Protocol (LF Energy Shapeshifter).

Power on the wire is whole watts, averaged over an ISP (imbalance settlement period), with
consumption positive. A prognosis is absolute; requests, offers and orders are changes from it.
"""
