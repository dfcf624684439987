"""Fortran's exponents in an LP file, where `2d+1 x` may also mean 2 d + 1 x."""

import re
from functools import cache

from lagdual.files.text import Text

_TRACE = re.compile(r"[dD](?<=[0-9.].)[-+]?[0-9]")
_CANDIDATE = re.compile(
    r"(?<![^-+\s<>=:])([0-9]+\.?[0-9]*|\.[0-9]+)([dD])([-+]?)([0-9]{1,3})(?!\S)"
)
_COMPARISON_BEFORE = re.compile(r"[<>=][-+ \t]*\Z")
_LINE_END = re.compile(r"[ \t]*(\n|\Z)")
_VARIABLE_AFTER = re.compile(r"[ \t]+([<>=]+[ \t]*)?(?!inf(inity)?\b)[^\W\d]", re.IGNORECASE)


def with_plain_exponents(text: Text, content: str) -> str:
    """The content with e in place of each d that can only be an exponent."""

    @cache
    def is_variable(letter: str) -> bool:
        alone = rf"(?<![^-+\s<>=:0-9.]){letter}(?![^-+\s<>=])"
        return re.search(alone, _CANDIDATE.sub("", content)) is not None

    def rewritten(found: re.Match[str]) -> str:
        mantissa, letter, sign, power = found.groups()
        before = content[max(0, found.start() - 80) : found.start()]
        is_limit = _COMPARISON_BEFORE.search(before) and _LINE_END.match(content, found.end())
        # Nobody writes a coefficient as 01, and two variables never stand side by side.
        is_clear = power[0] == "0" if sign else _VARIABLE_AFTER.match(content, found.end())
        if is_limit or is_clear:
            return f"{mantissa}e{sign}{power}"
        if sign and not is_variable(letter):
            raise text.error(
                f"{found[0]} may be one number or two terms. Write {mantissa}e{sign}{power} or "
                f"{mantissa} {letter} {sign} {power}",
                content.count("\n", 0, found.start()) + 1,
            )
        return found[0]

    return _CANDIDATE.sub(rewritten, content) if _TRACE.search(content) else content
