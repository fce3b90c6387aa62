"""The central service: events, labels and their review, training runs and the fleet.

Each module here is one subject's rules, as functions of a `Hub`. The pages and the API in `web`
are two thin faces on those same functions.
"""
