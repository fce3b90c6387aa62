"""The hub over HTTP: pages for people, and an API that does the same."""
