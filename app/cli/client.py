"""Call a running service."""

import os
import re
from typing import Any

import httpx

from app.core.errors import Fault, Invalid, NotFound, Problem, Unavailable
from app.core.schema import ID_PATTERN


class Client:
    def __init__(self, url: str | None) -> None:
        self.url = url or f"http://127.0.0.1:{os.environ.get('CREDITCYCLE_PORT') or 8000}"
        # A proxy from the environment cannot reach this machine's loopback.
        local = re.match(r"\w+://(localhost|127\.[\d.]+|\[::1\])(:|/|$)", self.url)
        # The key is no flag, since other users of the machine can read a command line.
        key = os.environ.get("CREDITCYCLE_KEY", "").strip()
        if not re.fullmatch(r"[ -~]*", key):
            raise Invalid("invalid_key", "CREDITCYCLE_KEY holds characters that no key has")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._http = httpx.Client(timeout=httpx.Timeout(None, connect=10), trust_env=not local, headers=headers)

    def call(self, method: str, *parts: str, **request: Any) -> Any:
        """Request /v1/ and the `parts` of a path. Return the JSON answer, or raise the service's problem."""
        response = self.send(method, *parts, **request)
        if response.content and not response.headers.get("content-type", "").startswith("application/json"):
            raise self.not_creditcycle(response)
        return response.json() if response.content else None

    def send(self, method: str, *parts: str, **request: Any) -> httpx.Response:
        """Do the same for an answer of any type."""
        for part in parts:
            if not re.fullmatch(ID_PATTERN, part):
                raise Invalid("invalid_request", f'"{part}" is not an id: use 1 to 64 of A-Z a-z 0-9 . _ -')
        try:
            response = self._http.request(method, "/".join([self.url.rstrip("/"), "v1", *parts]), **request)
        except (httpx.TransportError, httpx.InvalidURL) as error:
            detail = f"no answer from {self.url} ({error}); start `creditcycle serve`, or give --url"
            raise Unavailable("service_unavailable", detail) from None
        content_type = response.headers.get("content-type", "")
        if content_type.startswith("application/problem+json"):
            body = response.json()
            faults = [Fault(**fault) for fault in body.get("errors", [])]
            problem_type = NotFound if response.status_code == NotFound.status else Problem
            raise problem_type(body["code"], body["detail"], faults)
        if not response.is_success:
            raise self.not_creditcycle(response)
        return response

    def not_creditcycle(self, response: httpx.Response) -> Unavailable:
        detail = f"{self.url} answered {response.status_code}, and not as creditcycle does"
        return Unavailable("service_unavailable", detail)
