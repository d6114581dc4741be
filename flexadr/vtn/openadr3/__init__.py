"""OpenADR 3.1.0 and 3.0.1, over the store and services that 2.0 uses.

Objects are kept as written (`store`), and all but reports also in memory (`catalogue`). `mirror`
turns business logic's events into core events, and `showcase` the operator's into objects. Who may
see what is decided in `privacy` alone, for replies and notifications alike.
"""
