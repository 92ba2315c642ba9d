"""The operator's page and the HTTP API under it. Only `run --web` loads aiohttp. See docs/reference/http-api.md."""
