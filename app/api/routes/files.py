"""The route that reads a file and stores nothing."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.api.exchange import Db, File, upload_body
from app.api.traits import traits
from app.service.ledger import previews

router = APIRouter(prefix="/v1/files", tags=["data"])


@router.post(
    "/preview", openapi_extra=upload_body("events", {"obligor": "acme", "date": "2024-03-15", "rating": "BBB+"})
)
@traits(scope="read", large_body=True)
def preview_file(db: Db, file: File, query: Annotated[previews.PreviewQuery, Query()]) -> previews.Preview:
    """Whether a file holds events or counts, and how it is read. A file that would be refused is answered too."""
    return previews.preview(db, file.data, file.options(query, type(query)))
