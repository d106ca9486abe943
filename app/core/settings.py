"""Settings. Each is also an environment variable: `port` is CREDITCYCLE_PORT."""

import os
from pathlib import Path

import platformdirs
from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

SYSTEM_FOLDER = Path("/var/lib/creditcycle")


def _default_data_dir() -> Path:
    return SYSTEM_FOLDER if os.geteuid() == 0 else platformdirs.user_data_path("creditcycle")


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
