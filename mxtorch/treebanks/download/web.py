"""One file from the web, in memory, and each way for that to fail as one line."""

import hashlib
import logging
import time
from http.client import HTTPException, IncompleteRead
from ssl import SSLCertVerificationError, SSLEOFError
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from mxtorch.errors import MxtorchError

MAX_BYTES = 32 << 20
"""Of one file: ten times the largest that is expected."""

_TIMEOUT = 30  # seconds of silence
_BUSY = frozenset({408, 429, 500, 502, 503, 504})
_PAUSES = (2.0, 10.0)  # seconds before each further attempt
# A connection that was made and then lost. A refused one, or an unknown host, means that we are offline.
_INTERRUPTIONS = (TimeoutError, ConnectionResetError, ConnectionAbortedError, BrokenPipeError, SSLEOFError)

_log = logging.getLogger("mxtorch")


class _SecureRedirects(HTTPRedirectHandler):
    """Follows a redirect only to HTTPS, or within the same server and scheme."""

    def redirect_request(self, req: Request, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Request | None:
        target = urlsplit(newurl)
        if target.scheme != "https" and target[:2] != urlsplit(req.full_url)[:2]:
            fp.close()
            raise MxtorchError(
                f"{req.full_url}: redirects to {newurl!r:.200}, which is not HTTPS and is not followed; "
                "if the network shows a sign-in page, sign in and try again"
            )
        return super().redirect_request(req, fp, code, msg, headers, newurl)


def get(address: str) -> bytes:
    """The file's content. A busy server, a reset and a stall each get further attempts."""
    pauses = list(_PAUSES)
    while True:
        try:
            return _read(address)
        except (OSError, HTTPException) as error:
            cause, cure, may_pass = _explain(error)
            if not (may_pass and pauses):
                raise MxtorchError(f"{address}: {cause}; {cure}") from None
            _log.info("%s: %s; trying again", address, cause)
            time.sleep(pauses.pop(0))


def _explain(error: OSError | HTTPException) -> tuple[str, str, bool]:
    """The cause, the cure, and whether another attempt may succeed."""
    if isinstance(error, HTTPError):
        error.close()
        is_busy = error.code in _BUSY
        cure = "try again later" if is_busy else "see if the publisher has moved the file"
        return f"the server answered {error.code} {' '.join(error.reason.split())}", cure, is_busy
    reason = error.reason if isinstance(error, URLError) else error
    if isinstance(reason, SSLCertVerificationError):
        cure = "if a proxy inspects HTTPS or Python has no certificates, name a bundle of them in SSL_CERT_FILE"
        return f"the server's certificate is not trusted ({reason.verify_message})", cure, False
    if isinstance(error, URLError) and not isinstance(reason, _INTERRUPTIONS):
        cure = "if you are offline, connect and try again; if you need a proxy, set HTTPS_PROXY"
        return f"cannot be reached ({reason})", cure, False
    cause = "stalled" if isinstance(reason, TimeoutError) else "broke off"
    return f"the download {cause}", "check the connection or HTTPS_PROXY, and try again", True


def check_sum(content: bytes, expected: str | None, what: str) -> None:
    """Refuse `content` unless its SHA-256 is the one `expected`. Where none is known, say so."""
    found = hashlib.sha256(content).hexdigest()
    if not expected:
        _log.warning("%s: not verified, as no checksum is known; its SHA-256 is %s", what, found)
    elif found != expected:
        cure = "nothing was kept, so try again, or report that the publisher's files have changed"
        raise MxtorchError(f"{what}: the SHA-256 checksum is {found}, and should be {expected}; {cure}")


def _read(address: str) -> bytes:
    request = Request(address, headers={"User-Agent": "mxtorch"})
    with build_opener(_SecureRedirects).open(request, timeout=_TIMEOUT) as response:
        content: bytes = response.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise MxtorchError(f"{address}: over {MAX_BYTES:,} bytes, so not the published file; try another network")
        if response.length:  # bytes that were promised and never came, of which a bounded read says nothing
            raise IncompleteRead(content, response.length)
    return content
