"""What someone who typed an unknown key probably meant."""

from difflib import get_close_matches

_EVERYDAY_WORDS = {
    "state": "A1",
    "province": "A1",
    "county": "A2",
    "city": "A3",
    "town": "A3",
    "street": "RD",
    "road": "RD",
    "number": "HNO",
    "house_number": "HNO",
    "zip": "PC",
    "postcode": "PC",
    "postal_code": "PC",
    "floor": "FLR",
    "building": "BLD",
    "apartment": "UNIT",
    "name": "NAM",
    "latitude": "lat",
    "longitude": "lon",
    "lng": "lon",
    "server": "proxy",
    "registrar": "proxy",
    "user": "username",
    "dnd": "do_not_disturb",
}


def for_unknown_key(typed: str, section: str, every_key: list[str]) -> str:
    if ":" in typed:
        return "put a space after the colon"
    typed = typed.lower()[:40]
    places = [key.rpartition(".") for key in every_key]
    here = {name.lower(): name for parent, _, name in places if parent == section}
    if _EVERYDAY_WORDS.get(typed) in here.values():
        return f"unknown key: did you mean {_EVERYDAY_WORDS[typed]}?"
    if typed in (dotted := {key.lower(): key for key in every_key if "." in key}):
        parent, _, name = dotted[typed].rpartition(".")
        return f"write `{name}:` on a line of its own, indented under {parent}"
    homes = [parent or "the top level" for parent, _, name in places if name.lower() == typed]
    if close := get_close_matches(typed, here, n=1, cutoff=0.8 if homes else 0.6):
        return f"unknown key: did you mean {here[close[0]]}?"
    if homes:
        return f"this key belongs under {' or '.join(homes)}: check its indentation"
    return f"unknown key: the keys here are {', '.join(here.values())}"
