"""A program that knows the service only through a client generated from its OpenAPI document. It takes its URL."""

import io
import sys
import time
import uuid

from creditcycle_client import Client, models
from creditcycle_client.api.data import create_portfolio, upload_events
from creditcycle_client.api.forecasts import get_default_probabilities
from creditcycle_client.api.models import calibrate, get_job
from creditcycle_client.api.validation import validate_pds
from creditcycle_client.types import File

client = Client(sys.argv[1], raise_on_unexpected_status=True, httpx_args={"trust_env": False})
name = uuid.uuid4().hex
new = models.NewPortfolio.from_dict({"id": name, "scale": {"grades": ["strong", "fair", "weak", "D"]}})
assert create_portfolio.sync(client=client, body=new).id == name
batch = upload_events.sync(name, client=client, body=File(io.BytesIO(sys.stdin.buffer.read())), idempotency_key="k")
assert batch.added > 0, batch

job = calibrate.sync(name, "m", client=client, body=models.CalibrationRequest())
while job.status in ("queued", "running"):
    time.sleep(0.1)
    job = get_job.sync(job.id, client=client)
assert job.status == "succeeded", job

answer = get_default_probabilities.sync_detailed(name, "m", client=client, horizons="1y,5y")
poll = get_default_probabilities.sync_detailed(
    name, "m", client=client, horizons="1y,5y", if_none_match=answer.headers["etag"]
)
assert poll.status_code == 304

pd = answer.parsed.cumulative["weak"][0]
request = models.PdRequest.from_dict({"grades": {"weak": {"pd": pd, "obligors": 100, "defaults": 5}}})
assert isinstance(validate_pds.sync(client=client, body=request), models.PdTestAnswer)
print(name, pd)
