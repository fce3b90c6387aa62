"""Refusals that have an HTTP status of their own. Any other `InputError` is a 422."""

from faultcause.pipeline.core import InputError


class RefusedError(InputError):
    status: int


class NotSignedInError(RefusedError):
    status = 401


class ForbiddenError(RefusedError):
    status = 403


class NotFoundError(RefusedError):
    status = 404


class ConflictError(RefusedError):
    status = 409


class NotYetError(RefusedError):
    """The same request may succeed later, so a relay keeps it in its outbox."""

    status = 503
