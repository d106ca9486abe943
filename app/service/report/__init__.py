"""The report on a version, for its validators and its risk committee.

`subject.py` reads the version as of one moment. Each section is a function from that to a `Section`, which holds its
tables and the findings that follow from them. `document.py` lists the sections in order, so a new one needs only a line
there. Nothing may depend on the clock or on the caller, since the report's `known_at` must give the same file again.
"""
