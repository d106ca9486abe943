"""Choose between two types by the Accept header (RFC 9110, 12.5.1). Whoever accepts neither gets the usual one."""

import re

_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"?')


def prefers_csv(accept: str) -> bool:
    return prefers(accept, "text/csv", usual="application/json")


def prefers(accept: str, other: str, usual: str) -> bool:
    """Return whether `other` has the higher quality. On a tie `usual` wins, unless `other` alone is named."""
    qualities = _qualities(accept)
    of_other = _quality_of(other, qualities)
    of_usual = _quality_of(usual, qualities)
    if of_other == of_usual:
        return of_other > 0 and other in qualities and usual not in qualities
    return of_other > of_usual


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
