"""The papers' experiments that need no private data. Each paper's module has a `TITLE`, and yields its `figures`."""
