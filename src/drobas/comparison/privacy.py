"""Reports are made to be shared, so the messages in them name no file and no machine."""

import platform
import re

from drobas.reporting.text import printable

_LONGEST = 200
# A quoted text with a separator in it, or a bare word that starts as a path or has two.
_PATH = re.compile(
    r"""(?<!\w)(['"])[^'"]*[/\\][^'"]*\1|(?<![\w)\]])(?:~|\.\.?|[A-Za-z]:)?[/\\][\w.\\]\S*"""
    r"""|\S*[/\\]\S*[/\\]\S*"""
)


def anonymous(message: str) -> str:
    """The first line of `message`, cut short, without paths or this machine's name."""
    line = _PATH.sub("(path)", message.partition("\n")[0][: 5 * _LONGEST])
    if host := platform.node():
        line = re.sub(rf"\b{re.escape(host)}\b", "(host)", line)
    return printable(line[:_LONGEST])
