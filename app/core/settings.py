"""Settings. Each is also an environment variable: `port` is CREDITCYCLE_PORT."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

import platformdirs
from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

SYSTEM_FOLDER = Path("/var/lib/creditcycle")
_ORIGIN = re.compile(r"https?://(\[[0-9a-f:]+\]|[a-z0-9._-]+)(:[0-9]+)?")
_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)*", re.ASCII)
_OWN_PATHS = ("v1", "health", "metrics", "docs", "openapi.json", "static-offline-docs", "dashboard")


def _default_data_dir() -> Path:
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return SYSTEM_FOLDER if is_root else platformdirs.user_data_path("creditcycle")


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CREDITCYCLE_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Field(default_factory=_default_data_dir)
    database_url: str | None = Field(None, repr=False)
    admin_key: str | None = Field(None, repr=False, min_length=24)
    url: str | None = None
    demo: bool = False
    worker: bool = True
    cache_bytes: int = Field(64 << 20, ge=0)
    path_prefix: str = ""
    """The path under which a proxy serves us, such as /creditcycle."""
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    """The sites whose pages may call the API."""

    @field_validator("path_prefix")
    @classmethod
    def _without_last_slash(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not _PREFIX.fullmatch(prefix):
            raise ValueError("write a path such as /creditcycle")
        if prefix and prefix.split("/")[1] in _OWN_PATHS:
            raise ValueError("it must not begin as one of the service's own paths does")
        return prefix

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        origins = [origin.strip().rstrip("/").lower() for origin in given.split(",")]
        if not all(map(_ORIGIN.fullmatch, origins)):
            raise ValueError("list origins such as https://risk.example.com, with commas between them and no *")
        return origins
