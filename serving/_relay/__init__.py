"""The on-device agent: it scores the records that arrive in a folder, and passes the events on.

All that must survive a crash is in one SQLite file, and each step is one transaction: an event
is stored with its history and its outbox entries, and a parameter set with its activation.
"""
