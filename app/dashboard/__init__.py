"""The pages that a browser runs. They need no build step, and use only the public API."""
