"""Revisions of the schema. A released one is never edited: add the next."""
