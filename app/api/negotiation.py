"""Choose between JSON and CSV by the Accept header (RFC 9110, 12.5.1). A caller that accepts neither gets JSON."""

import re

_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"?')


def prefers_csv(accept: str) -> bool:
    """Return whether CSV has the higher quality. On a tie JSON wins, unless CSV alone is asked for by name."""
    qualities = _qualities(accept)
    csv = _quality_of("text/csv", qualities)
    json = _quality_of("application/json", qualities)
    if csv == json:
        return csv > 0 and "text/csv" in qualities and "application/json" not in qualities
    return csv > json


def _quality_of(media_type: str, qualities: dict[str, float]) -> float:
    """Return the quality of the most specific range that covers a type."""
    for media_range in (media_type, media_type.partition("/")[0] + "/*", "*/*"):
        if media_range in qualities:
            return qualities[media_range]
    return 0


def _qualities(accept: str) -> dict[str, float]:
    """Return each range's quality. Other parameters are ignored, since each type is served in only one form."""
    qualities: dict[str, float] = {}
    for choice in _QUOTED.sub("", accept.lower()).split(","):
        media_range, *parameters = "".join(choice.split()).split(";")
        weights = [each.removeprefix("q=") for each in parameters if each.startswith("q=")]
        qualities[media_range] = _number(weights[0]) if weights else 1
    return qualities


def _number(weight: str) -> float:
    """Read a weight. One that is malformed counts as if it had been left out."""
    return min(float(weight), 1) if re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", weight) else 1
