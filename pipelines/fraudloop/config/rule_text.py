"""Finds the personal values that a rule's text compares with, so that none ships as it was written."""

import re
from collections.abc import Callable, Collection

TEXT = r"""s?"(?:[^"\\]|\\.)*"|s?'(?:[^'\\]|\\.)*'"""
_SEVERAL = rf"[\[{{]\s*(?:(?:{TEXT})\s*,?\s*)*[\]}}]"


def with_values_replaced(
    when: str, columns: Collection[str], column: Callable[[str], str], value: Callable[[str], str]
) -> str:
    """Rewrites each `==`, `!=` and `in` between one of `columns` and quoted text. `value` gets the quotes too."""
    field = rf"(?<![\w.$])(?:{'|'.join(map(re.escape, columns))})(?:\.as_lower|\.as_upper)?(?![\w.\[(&])"
    sign = r"""\s*[=!]=\s*(?=s?["'])|\s+(?:not\s+)?in\s*(?=[\[{])"""
    compared = rf"(?P<field>{field})(?P<sign>{sign})(?P<values>{TEXT}|{_SEVERAL})(?![.\[])"
    mirrored = rf"(?P<value>{TEXT})(?P<mirrored_sign>\s*[=!]=\s*)(?P<mirrored_field>{field})"

    def rewritten(match: re.Match[str]) -> str:
        if name := match["field"] or match["mirrored_field"]:
            values = re.sub(TEXT, lambda each: value(each[0]), match["values"] or match["value"])
            return f"{column(name)}{match['sign'] or match['mirrored_sign']}{values}"
        return match[0]

    return re.sub(f"{compared}|{mirrored}|{TEXT}", rewritten, when)  # other text is passed over whole
