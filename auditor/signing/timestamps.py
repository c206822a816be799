"""RFC 3161 time-stamps, from the authority that the user has chosen. There is none by default."""

import base64
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from auditor.errors import AuditorError
from auditor.stored import Stored

TIMEOUT_SECONDS = 15
MAX_REPLY_BYTES = 24_000  # what fits beside the signature in a PDF


class AuthorityError(AuditorError):
    """No usable time-stamp was had. The work that wanted one is kept."""


class Stamp(Stored, frozen=True):
    at: str
    authority: str


class Token(Stored, frozen=True):
    version: int
    token: str  # DER, in Base64
    at: str
    authority: str

    @property
    def der(self) -> bytes:
        return base64.b64decode(self.token)

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.at, self.authority)


@dataclass(frozen=True)
class Authority:
    url: str
    roots: str | None  # PEM; when given, a token that does not chain to it is refused

    def stamp(self, sha256: bytes) -> Token:
        """A checked token for this digest."""
        from auditor.signing import trust

        token = self._request(sha256)
        try:
            stamp = trust.check_timestamp(token, sha256)
        except trust.Broken as error:
            raise self._failure(f"sent a reply that cannot be used: {error}") from error
        if self.roots and (reason := stamp.distrust(trust.parse_roots(self.roots.encode()))):
            raise self._failure(f"is not the one expected: {reason}")
        return Token(1, base64.b64encode(token).decode(), stamp.at.isoformat(), stamp.signature.name)

    def _request(self, sha256: bytes) -> bytes:
        from asn1crypto import tsp
        from pyhanko.sign.timestamps import TimeStamper

        from auditor.signing import coroutines

        nonce, request = TimeStamper().request_cms(sha256, "sha256")
        reply = coroutines.run(self._post(request.dump()))
        try:
            response = tsp.TimeStampResp.load(reply)
            if response["status"]["status"].native not in ("granted", "granted_with_mods"):
                raise self._failure("refused the request")
            token = response["time_stamp_token"]
            echoed = token["content"]["encap_content_info"]["content"].parsed["nonce"].native
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise self._failure("sent a reply that holds no time-stamp") from error
        if echoed != nonce:
            raise self._failure("sent the reply to another request")
        return bytes(token.dump())

    async def _post(self, body: bytes) -> bytes:
        from urllib.request import getproxies, proxy_bypass

        import aiohttp

        parts, reply = urlsplit(self.url), b""
        proxy = None if proxy_bypass(parts.netloc) else getproxies().get(parts.scheme)
        headers = {"Content-Type": "application/timestamp-query"}
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=TIMEOUT_SECONDS)) as session,
                # The digest goes to the address that the user chose, and nowhere else.
                session.post(self.url, data=body, headers=headers, proxy=proxy, allow_redirects=False) as response,
            ):
                if response.status != 200:
                    raise self._failure(f"answered with HTTP status {response.status}")
                async for piece in response.content.iter_any():
                    if len(reply := reply + piece) > MAX_REPLY_BYTES:
                        raise self._failure(f"sent more than {MAX_REPLY_BYTES:,} bytes")
        except TimeoutError:
            raise self._failure(f"did not answer in time ({TIMEOUT_SECONDS} seconds)") from None
        except OSError as error:
            cause = error.os_error if isinstance(error, aiohttp.ClientConnectorError) else error
            raise self._failure(f"cannot be reached: {cause.strerror or 'the connection was lost'}") from None
        except (aiohttp.ClientError, ValueError):  # their texts quote the whole address
            raise self._failure("cannot be reached: no whole answer came") from None
        return reply

    def _failure(self, what: str) -> AuthorityError:
        # Only the host is named, as some authorities put an access token in the path.
        return AuthorityError(f"the time-stamp authority at {urlsplit(self.url).netloc} {what}")


def choose_authority(url: str, roots: Path | None) -> Authority:
    _check_url(url)
    return Authority(url, _as_pem(roots) if roots else None)


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise AuditorError("the authority's address must be an http:// or https:// URL")
    if "@" in parts.netloc:
        raise AuditorError("the authority's address must hold no user name or password")


def _as_pem(path: Path) -> str:
    from asn1crypto import pem

    from auditor.signing.trust import read_roots

    return b"".join(pem.armor("CERTIFICATE", root.dump()) for root in read_roots(path)).decode()
