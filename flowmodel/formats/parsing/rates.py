"""Parse bit rates and their units, as engineers write them."""

import re

from flowmodel.number_text import unit_text
from flowmodel.quantities import positive

OPTICAL_CARRIER = 51.84e6
"""The rate of OC-1 in bit/s. STM-1 is three times as fast."""

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNIT = re.compile(
    r"(?i:(k|m|g|t|kilo|mega|giga|tera|)\s?(?:bps|bits?(?:/s|/sec|ps|\s?per\s?sec(?:ond)?)?))"
    r"|([kKmMgGtT]?)b(?:/s)?|([kKMGT])|([KMGT])BPS"
)
_BYTES = re.compile(r"([kKMGT]?) ?(?:Bps|B/s(?:ec)?|[Bb]ytes?(?:/s(?:ec)?| per second))")
_ETHERNET_UNIT = re.compile(
    r"([mgt])(?:b?e|ig(?:abit)?[ -]?(?:e|ethernet)?|(?:bit|b)?[ -]?ethernet|base-?\w*)?"
)
_LINES = {"t1": 1.544e6, "ds1": 1.544e6, "e1": 2.048e6, "e3": 34.368e6, "t3": 44.736e6, "ds3": 44.736e6}
_LINES |= {"fe": 1e8, "fastethernet": 1e8}
_COUNT_WORDS = {
    "": 1,
    "ten": 10,
    "twentyfive": 25,
    "forty": 40,
    "fifty": 50,
    "hundred": 100,
    "fourhundred": 400,
}
_NAMED_ETHERNET = re.compile(rf"({'|'.join(_COUNT_WORDS)})(?:gb?e|gig(?:abit)?(?:e|ethernet))")
_CARRIER = re.compile(r"(oc|sts|stm)([0-9]{1,4})c?")
_NUMBERED = re.compile(r"([+-]?[0-9.]+(?:[eE][+-]?[0-9]+)?)\s*([A-Za-z][A-Za-z0-9/ -]{0,24})")
_BUNDLE = re.compile(r"(?:([0-9]{1,4})\s*[xX×*]\s*)?(.+?)(?:\s*[xX×*]\s*([0-9]{1,4}))?")

_IN_LABEL = [
    re.compile(rf"(?:\d+\s?[x×*]\s?|\b)(?:{speed})(?:\s?[x×*]\s?\d+)?", re.IGNORECASE)
    for speed in (
        r"\d+(?:\.\d+)?\s?(?:[KMGT](?:bps|b/s|bit/s)|G(?:b?E|igE)?(?=\b|x\d))",
        r"(?:OC|STM)-?[0-9]{1,4}c?",
        r"(?:DS-?[13]|[TE][13]|GigE|Gb?E|(?:Gigabit|Fast) Ethernet)(?=\b|x\d)",
    )
]
_VAGUE = re.compile(r"[<>]|\d\s?-\s?\d|below|above|less|more|up to|\bor\b|\b[nm]\s?[x×*]", re.IGNORECASE)
_MENTION = re.compile(r"(?<![0-9] )\b[kmgt](?:bps|bit(?:/s)?|b/s)\b", re.IGNORECASE)


def unit_named(text: str) -> float | None:
    """Return the bit/s in a unit such as "Gbps", "Mbit/s" or "G". A capital B alone means bytes."""
    if found := _BYTES.fullmatch(text.strip()):
        return 8 * _PREFIXES[found[1].lower()]
    if (found := _UNIT.fullmatch(text.strip())) is None:
        return None
    return _PREFIXES[next(filter(None, found.groups()), "")[:1].lower()]


def unit_in_heading(text: str) -> float | None:
    """Return the bit/s in a heading's unit. In a heading that is all capitals, B stands for bits too."""
    return unit_named(text.replace("B", "b") if text.isupper() else text)


def unit_mentioned(text: str) -> str | None:
    """Return the one unit of rate that some words mention, other than as part of a rate."""
    found = {unit for unit in _MENTION.findall(text[:1000]) if unit_in_heading(unit)}
    return str(found.pop()) if len(found) == 1 else None


def rate_in(text: str) -> float | None:
    """Return the bit/s in text such as "10 Gbps", "100GE", "STM-16x3" or "2x10G + 40G"."""
    total = 0.0
    for part in re.split(r"(?<![0-9][eE])(?<!^)\+", text.strip()) if len(text) < 200 else [""]:
        if (found := _BUNDLE.fullmatch(part.strip())) is None or (rate := _single_rate(found[2])) is None:
            return None
        total += int(found[1] or 1) * int(found[3] or 1) * rate
    return total


def _single_rate(text: str) -> float | None:
    if found := _NUMBERED.fullmatch(text):
        ethernet = _ETHERNET_UNIT.fullmatch(found[2].lower())
        unit = unit_named(found[2]) or (ethernet and _PREFIXES[ethernet[1]])
        if found[2].lower().startswith("base-"):
            unit = 1e6
        try:
            return float(f"{float(found[1]) * unit:.15g}") if unit else None
        except ValueError:
            return None
    name = re.sub("[ -]", "", text.lower())
    if found := _CARRIER.fullmatch(name):
        return OPTICAL_CARRIER * int(found[2]) * (3 if found[1] == "stm" else 1)
    if found := _NAMED_ETHERNET.fullmatch(name):
        return _COUNT_WORDS[found[1]] * 1e9
    return _LINES.get(name)


def speed_in(label: str) -> float | None:
    """Return the bit/s in a label such as "OC-192c" or "45 Mbps DS-3", or None for a range or a limit."""
    if len(label) > 200 or _VAGUE.search(label):
        return None
    if (whole := rate_in(label)) is not None:
        return whole
    found = next(filter(None, (pattern.findall(label) for pattern in _IN_LABEL)), list[str]())
    speeds = {rate_in(text) for text in found}
    return speeds.pop() if len(speeds) == 1 and "+" not in label else None


def number_or_rate(value: object, what: str) -> float | str:
    """Return an option as a positive number, or as it is written if it is a rate with a unit."""
    if isinstance(value, str) and (rate := rate_in(value)) is not None:
        positive(rate, what)
        return value.strip()
    return positive(value, what)


def unit_ratio(stated: float | None, capacities: float | None, notes: list[str]) -> float:
    """Return the factor that takes demands to the capacities' unit. One with no unit shares the other's."""
    if stated is not None and capacities is not None:
        return stated / capacities
    if unit := stated or capacities:
        bare, named = ("capacities", "demands") if stated else ("demands", "capacities")
        notes.append(f"only the {named} state a unit, so the {bare} were taken to be in {unit_text(unit)}")
    return 1.0
