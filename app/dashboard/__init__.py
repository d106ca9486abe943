"""The pages that a browser runs.

They are plain JavaScript modules in `static`, which need no build step and use only the public API. `assets` lists the
files that the API serves, and `report` joins the same modules into one HTML file for `creditcycle analyze`.
"""
