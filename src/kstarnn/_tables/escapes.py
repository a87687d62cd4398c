"""Text that is safe to print. `--help` imports this module, so keep its imports light."""

import re

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Escape control characters, so that a user's text cannot move the cursor or set colours."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
