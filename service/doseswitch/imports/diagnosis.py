"""Why an object store failed, and whether that will pass.

obstore has one class for most failures, so they are told apart by its text. That text may hold a signed URL, and only
the status and the store's one-word error code are ever taken out of it.
"""

import re
from dataclasses import dataclass
from http import HTTPStatus

from doseswitch.outbound import UNTRUSTED_CURE

_ARCHIVED = "The object is archived. Have it restored in the store, and import it then."
_CREDENTIALS = "The store refuses the service's credentials, which the operator sets."
_EXPIRED = "The service's token for the store has expired. The operator must renew it, and restart the API."
_REGION = "The bucket is in another region than the service is set to. The operator must correct AWS_REGION."
_DENIED_OR_ABSENT = (
    "Either there is no such object, or the service's credentials may not read it: S3 gives the same answer for both "
    "to those who may not list the bucket. Check the URL's spelling and letter case, then ask the operator."
)
_SETTINGS = "The service's settings for this store are wrong or incomplete. The operator must check them."

_LASTING_BY_CODE = {
    "InvalidObjectState": _ARCHIVED,
    "BlobArchived": _ARCHIVED,
    "BlobBeingRehydrated": "The object is being restored from the archive, which takes hours. Import it then.",
    "ExpiredToken": _EXPIRED,
    "TokenRefreshRequired": _EXPIRED,
    "InvalidAccessKeyId": _CREDENTIALS,
    "InvalidToken": _CREDENTIALS,
    "SignatureDoesNotMatch": _CREDENTIALS,
    "AuthorizationHeaderMalformed": _REGION,
    "IllegalLocationConstraintException": _REGION,
    "RequestTimeTooSkewed": "The service's clock differs too much from the store's. The operator must set it.",
}
_PASSING_CODES = ("RequestTimeout", "OperationAborted")
# A precondition fails when the object is replaced during its download.
_PASSING_STATUSES = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.PRECONDITION_FAILED, HTTPStatus.TOO_MANY_REQUESTS)
_PASSING_BY_SIGN = {
    "ConnectionRefused": "The store refuses the connection.",
    "dns error": "The store's host name is not found.",
    "kind: Timeout": "The store does not answer in time.",
}


@dataclass(frozen=True)
class Diagnosis:
    """What is known of one failure."""

    cause: str
    """In whole sentences, for the caller and the log."""
    is_lasting: bool
    status: int | None = None
    code: str | None = None
    """The store's error code, such as ExpiredToken."""


def diagnose(error: Exception, scheme: str) -> Diagnosis:
    """The cause of obstore's error or of a TimeoutError. A failure that is not understood is taken to be passing."""
    # Each field has a line of its own there, so an object's name cannot pass for one.
    details = str(error).rpartition("\nDebug source:\n")[2]
    status = re.search(r"^\s*status: (\d{3}),$", details, re.MULTILINE)
    if status is None:
        return _without_answer(error, details)
    code = re.search(r"^\s*body: .*?<Code>([A-Za-z]{1,60})</Code>", details, re.MULTILINE | re.DOTALL)
    return _from_answer(int(status[1]), code[1] if code else None, scheme)


def of_settings() -> Diagnosis:
    """The diagnosis of a store that could not even be set up."""
    return Diagnosis(_SETTINGS, is_lasting=True)


def _from_answer(status: int, code: str | None, scheme: str) -> Diagnosis:
    is_stores_fault = status >= HTTPStatus.INTERNAL_SERVER_ERROR and status != HTTPStatus.NOT_IMPLEMENTED
    if is_stores_fault or status in _PASSING_STATUSES or code in _PASSING_CODES:
        return Diagnosis(f"The store is busy or failing (HTTP {status}).", is_lasting=False, status=status, code=code)

    if code in _LASTING_BY_CODE:
        cause = _LASTING_BY_CODE[code]
    elif status == HTTPStatus.FORBIDDEN and scheme == "s3":
        cause = _DENIED_OR_ABSENT
    elif status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        cause = _CREDENTIALS
    else:
        cause = f"The store refuses the request (HTTP {status}). The operator must check the service's settings for it."
    return Diagnosis(cause, is_lasting=True, status=status, code=code)


def _without_answer(error: Exception, details: str) -> Diagnosis:
    def shows(sign: str) -> bool:
        return bool(re.search(rf'^\s*(\w+: )?"?{sign}\b', details, re.MULTILINE))

    if shows("BareRedirect"):
        return Diagnosis(_REGION, is_lasting=True)
    if shows("InvalidCertificate"):
        return Diagnosis(f"The store's certificate is not trusted. {UNTRUSTED_CURE}.", is_lasting=True)
    if shows("InvalidMessage"):
        return Diagnosis(f"The store's endpoint does not speak TLS. {_SETTINGS}", is_lasting=True)
    if isinstance(error, TimeoutError):
        return Diagnosis("The download takes too long.", is_lasting=False)
    for sign, cause in _PASSING_BY_SIGN.items():
        if shows(sign):
            return Diagnosis(cause, is_lasting=False)
    return Diagnosis("The store gave no usable answer.", is_lasting=False)
