"""One file from the web, in memory, and each way for that to fail as one line."""

import hashlib
import time
from http.client import HTTPException, IncompleteRead
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from mxtorch.errors import MxtorchError

MAX_BYTES = 32 << 20
"""Of one file: ten times the largest that is expected."""

_TIMEOUT = 30  # seconds of silence
_BUSY = frozenset({429, 500, 502, 503, 504})
_PAUSES = (2.0, 10.0)  # seconds before asking a busy server again


def get(address: str) -> bytes:
    pauses = list(_PAUSES)
    while True:
        try:
            return _read(address)
        except HTTPError as error:
            error.close()
            if error.code not in _BUSY or not pauses:
                cure = "try again later" if error.code in _BUSY else "see if the publisher has moved the file"
                raise MxtorchError(f"{address}: the server answered {error.code} {error.reason}; {cure}") from None
            time.sleep(pauses.pop(0))
        except URLError as error:
            cure = "if you are offline, connect and try again; if you need a proxy, set HTTPS_PROXY"
            raise MxtorchError(f"{address}: cannot be reached ({error.reason}); {cure}") from None
        except (OSError, HTTPException) as error:
            cause = "stalled" if isinstance(error, TimeoutError) else "broke off"
            raise MxtorchError(f"{address}: the download {cause}; check the connection and try again") from None


def check_sum(content: bytes, expected: str | None, what: str) -> None:
    """Refuse `content` unless its SHA-256 is the one `expected`, if one is known."""
    if expected and (found := hashlib.sha256(content).hexdigest()) != expected:
        cure = "nothing was kept, so try again, or report that the publisher's files have changed"
        raise MxtorchError(f"{what}: the SHA-256 checksum is {found}, and should be {expected}; {cure}")


def _read(address: str) -> bytes:
    with urlopen(Request(address, headers={"User-Agent": "mxtorch"}), timeout=_TIMEOUT) as response:
        content: bytes = response.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise MxtorchError(f"{address}: over {MAX_BYTES:,} bytes, so not the published file; try another network")
        if response.length:  # bytes that were promised and never came, of which a bounded read says nothing
            raise IncompleteRead(content, response.length)
    return content
