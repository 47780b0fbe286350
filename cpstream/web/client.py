"""The API, as the command line calls it."""

import json
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from cpstream.base.errors import UserError
from cpstream.config.http import Http

_EVERYWHERE = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_KNOWN_KEYS = {"alarms", "event", "maintenance", "match", "error"}
"""Each of a daemon's answers has one."""


class Inapplicable(UserError):
    """The daemon has no active alarm with that id, or the action does not apply to it."""


class Client:
    """It uses no proxy and follows no redirect, so the token goes only where it was told to."""

    def __init__(self, settings: Http, url: str | None = None) -> None:
        """`url` stands in for `settings.listen`, for a daemon behind a reverse proxy."""
        self._token = settings.token
        try:
            self._url = urlsplit(url or f"http://{settings.listen}")
            self._port = self._url.port or {"http": 80, "https": 443}[self._url.scheme]
            usable = self._url.scheme in ("http", "https") and self._url.hostname
        except (ValueError, KeyError):
            usable = False
        if not usable or "@" in self._url.netloc:
            raise UserError("--http: expected HOST:PORT, or an http(s):// address with no login")

    def alarms(self) -> list[dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        path = "/api/v1/alarms?limit=5000"
        while path:
            page = self._request("GET", path)
            found |= {alarm["id"]: alarm for alarm in page["alarms"]}
            path = page["next"]
        return list(found.values())

    def status(self) -> dict[str, Any]:
        return self._request("GET", "/api/v1/status")

    def command(self, action: str, alarm: str, details: dict[str, str | None]) -> dict[str, Any]:
        path = f"/api/v1/alarms/{quote(alarm, safe='', errors='replace')}/{action}"
        return self._request("POST", path, json.dumps(details))

    def maintenance(self) -> dict[str, Any]:
        return self._request("GET", "/api/v1/maintenance")

    def start_maintenance(self, details: dict[str, str | None]) -> dict[str, Any]:
        return self._request("POST", "/api/v1/maintenance", json.dumps(details))

    def end_maintenance(self, id: str, details: dict[str, str | None]) -> dict[str, Any]:
        return self._request("POST", f"/api/v1/maintenance/{id}/end", json.dumps(details))

    def report(self, choice: dict[str, str]) -> dict[str, Any]:
        return self._request("GET", f"/api/v1/report?{urlencode(choice, errors='replace')}")

    def log_csv(self, choice: dict[str, str]) -> str:
        query = urlencode(choice | {"format": "csv"}, errors="replace")
        text: str = self._request("GET", f"/api/v1/log?{query}")["csv"]
        return text

    def _request(self, method: str, path: str, body: str | None = None) -> dict[str, Any]:
        host = self._url.hostname or ""
        connect = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        headers = {"Content-Type": "application/json"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token.get_secret_value()}"
        try:
            with closing(connect(_EVERYWHERE.get(host, host), self._port, timeout=30)) as link:
                link.request(method, self._url.path.rstrip("/") + path, body, headers)
                reply = link.getresponse()
                content = reply.read()
        except (OSError, HTTPException, UnicodeError) as error:
            raise UserError(
                f"no answer from {self._url.netloc} ({getattr(error, 'strerror', None) or error}); "
                "is the daemon running? Give its address with --http or -c"
            ) from None
        if reply.status == 200 and reply.headers.get_content_type() == "text/csv":
            return {"csv": content.decode()}
        try:
            answer = json.loads(content)
        except ValueError:
            answer = None
        if not isinstance(answer, dict) or not answer.keys() & _KNOWN_KEYS:
            raise UserError(f"{self._url.netloc} answered {reply.status}, but not as cpstream does")
        if reply.status == 200:
            return answer
        if reply.status == 401:
            raise UserError(
                f"the daemon {'refused the' if self._token else 'needs its'} token; "
                "set CPSTREAM_HTTP__TOKEN, or give its config with -c"
            )
        raise (Inapplicable if reply.status in (404, 409) else UserError)(answer.get("error"))
