"""A client that fails a test on any answer that it did not expect."""

import uuid

import httpx

from tests.support.processes import eventually

GRADES = ["strong", "fair", "weak", "D"]


class Api:
    def __init__(self, url, prefix="", http=None):
        self.url, self.prefix = url, prefix
        self.http = http or httpx.Client(base_url=url, timeout=120, trust_env=False)

    def with_key(self, key):
        headers = {"Authorization": f"Bearer {key}"}
        return Api(
            self.url, self.prefix, httpx.Client(base_url=self.url, timeout=120, trust_env=False, headers=headers)
        )

    def under(self, path):
        return Api(self.url, self.prefix + path, self.http)

    @property
    def id(self):
        return self.prefix.rpartition("/")[2]

    def raw(self, method, path="", **request):
        return self.http.request(method, self.prefix + path, **request)

    def call(self, method, path, status, params, **request):
        response = self.raw(method, path, params=params or None, **request)
        assert response.status_code == status, response.text
        return response.json() if response.content else None

    def get(self, path="", status=200, **params):
        return self.call("GET", path, status, params)

    def put(self, path, body, status=200):
        return self.call("PUT", path, status, {}, json=body)

    def delete(self, path="", status=200, **params):
        return self.call("DELETE", path, status, params)

    def post(self, path, body, status=200, key=None, **params):
        content = {"content": body} if isinstance(body, str | bytes) else {"json": body}
        return self.call("POST", path, status, params, headers={"Idempotency-Key": key} if key else {}, **content)

    def all(self, path, **params):
        """Every item of a list, following its cursors."""
        page = self.get(path, **params)
        items = page["items"]
        while page["next_cursor"]:
            page = self.get(path, **params, cursor=page["next_cursor"])
            items += page["items"]
        return items

    def portfolio(self, scale=None, **fields):
        id = uuid.uuid4().hex[:12]
        self.post("/v1/portfolios", {"id": id, "scale": scale or {"grades": GRADES}, **fields}, 201)
        return self.under(f"/v1/portfolios/{id}")

    def model(self, body, name="m"):
        self.put(f"/models/{name}", body, 201)
        return self.under(f"/models/{name}")

    def job(self, job):
        return Api(self.url, f"/v1/jobs/{job['id']}", self.http)

    def finished(self, job):
        return eventually(lambda: (now := self.job(job).get())["status"] not in ("queued", "running") and now, 300)

    def calibrated(self, name="m", **request):
        job = self.finished(self.post(f"/models/{name}/calibrations", request, 202))
        assert job["status"] == "succeeded", job["error"]
        return self.under(f"/models/{name}")
