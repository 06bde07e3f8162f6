"""Degrees, minutes and seconds as people type them."""

import re
from typing import NamedTuple

_MARKS = str.maketrans(
    {
        **dict.fromkeys("\xba\u02da", "°"),
        **dict.fromkeys("\u2032\u2019\u2018\xb4`\u02b9", "'"),
        **dict.fromkeys("\u2033\u201d\u201c\u02ba", '"'),
        **dict.fromkeys("\u2212\u2013", "-"),
        ",": ".",
    }
)
_PART = r"\d{1,3}(?:\.\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEWnsew])?[ ]?(?P<sign>[+-])?[ ]?
    (?P<degrees>{_PART})
    (?:
        (?:[ ]?(?:°|deg|d|:|-)[ ]?|[ ])(?P<minutes>{_PART})
        (?:
            (?:[ ]?(?:'|(?P<letters>m)|:|-)[ ]?|[ ])(?P<seconds>{_PART})
            [ ]?(?:"|''|(?(letters)s))?  # After "m", an "s" is seconds and not south.
        |[ ]?['m]?)
    |[ ]?(?:°|deg)?)
    [ ]?(?P<after>[NSEWnsew])?""",
    re.VERBOSE,
)


class Angle(NamedTuple):
    """Signed decimal degrees, and the hemisphere's letter if there was one."""

    degrees: float
    hemisphere: str


def to_angle(cell: str) -> Angle | None:
    """Read an angle, or give None if the text is no angle or contradicts itself.

    Examples:
        >>> to_angle("5°45'36''W"), to_angle("N 50 30")
        (Angle(degrees=-5.76, hemisphere='W'), Angle(degrees=50.5, hemisphere='N'))
    """
    match = _ANGLE.fullmatch(" ".join(cell.translate(_MARKS).split()))
    if match is None or (match["before"] and match["after"]):
        return None
    parts = [match[name] for name in ("degrees", "minutes", "seconds") if match[name]]
    # Exactly 60 is what rounding 59.9996 leaves.
    if any("." in part for part in parts[:-1]) or any(float(part) > 60 for part in parts[1:]):
        return None
    size = sum(float(part) / 60**place for place, part in enumerate(parts))
    hemisphere = (match["before"] or match["after"] or "").upper()
    if size > 360 or (match["sign"], hemisphere) in (("-", "N"), ("-", "E")):
        return None
    negative = match["sign"] == "-" or hemisphere in ("S", "W")
    return Angle(-size if negative else size, hemisphere)
