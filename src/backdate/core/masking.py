"""Keep the passwords and tokens in URIs out of tables, logs and messages."""

from __future__ import annotations

import re
from urllib.parse import quote, unquote

_MASK = "***"
_SCHEME = r"[A-Za-z][\w+.:-]+:/"
# In a sentence a URI ends at its closing quote, or else at a space, less the punctuation before that.
_IN_TEXT = re.compile(
    rf"""(?<='){_SCHEME}[^'\n]*(?='(?!\w))|(?<="){_SCHEME}[^"\n]*|\b{_SCHEME}\S*[^\s.,:;)'"]"""
)
_SECRET_NAME = (
    r"(?:[\w.%-]*(?:pass|pwd|secret|token|signature|key|credential|auth|jwt)[\w.%-]*"
    r"|(?:[\w.%-]*[_.-])?(?:sig|sas)|code|odbc_connect)"
)
_SECRETS = [
    re.compile(rf"([?&#]{_SECRET_NAME}=)([^&]+)", re.IGNORECASE),
    re.compile(rf"(;{_SECRET_NAME}=)(\{{.*?\}}|[^;]+)", re.IGNORECASE),
    # A password may hold any character, so it runs to the last @, unless that is in a query after a port.
    re.compile(r"(://[^/:\[]*:)(?!\d+(?:/[^@]*)?\?[^@]*=)(.+)(?=@)"),
    re.compile(r"(https?://)([^/:?]+)(?=:?@)", re.IGNORECASE),  # a token in the place of a user
]


def without_password(text: str, *uris: str) -> str:
    """A URI, or a message with URIs in it, with each password and token masked.

    The secrets of `uris` are masked wherever they stand, since other libraries' errors quote them in pieces.
    """
    text = _mask(text) if re.match(_SCHEME, text) else _IN_TEXT.sub(lambda uri: _mask(uri[0]), text)
    for secret in sorted({form for uri in uris for form in _forms(uri)}, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", _MASK, text)
    return text


def is_masked(uri: str) -> bool:
    """Whether this URI has lost a secret to `without_password`."""
    return _MASK in _secrets(uri)


def _mask(uri: str) -> str:
    for pattern in _SECRETS:
        uri = pattern.sub(rf"\1{_MASK}", uri)
    return uri


def _secrets(uri: str) -> list[str]:
    return [found[2] for pattern in _SECRETS for found in pattern.finditer(uri) if re.match(_SCHEME, uri)]


def _forms(uri: str) -> list[str]:
    """Each secret as typed, decoded and encoded, and the parts at which a URI parser would cut it."""
    whole = [form for each in _secrets(uri) for form in (each, unquote(each), quote(each), quote(each, ""))]
    return whole + [part for form in whole for part in re.split("[/?#@]", form) if len(part) > 1]
