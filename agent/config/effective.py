"""A configuration as plain data under the file's own keys, with its secrets masked."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.config.location import PlaceConfig
from agent.config.model import Config, EmergencyConfig
from agent.config.schema import is_section, keys_of
from agent.config.values import Address, Key, Secret
from agent.core.inputs import OVERRIDE_BUTTON
from agent.countries import country

MASK = "********"


def emergency_settings(config: Config) -> EmergencyConfig:
    """The `emergency` section, with the country's prefixes and test numbers where it has none."""
    given, usual = config.emergency, country(config.country)
    return replace(
        given,
        prefixes=usual.prefixes if given.prefixes is None else given.prefixes,
        test_numbers=usual.test_numbers if given.test_numbers is None else given.test_numbers,
    )


def as_data(config: Config) -> dict[str, Any]:
    return _section(replace(config, emergency=emergency_settings(config)))


def _section(section: Any) -> dict[str, Any]:
    data = {}
    for name, kind in keys_of(section.__class__).items():
        value = getattr(section, name)
        if value is not None and kind == Secret:
            data[name] = MASK
        elif value == OVERRIDE_BUTTON and kind == Key:
            data[name] = "button"
        elif value is not None or not isinstance(section, PlaceConfig):
            data[name] = _plain(value)
    return data


def _plain(value: Any) -> Any:
    if isinstance(value, Address | Path):
        return str(value)
    if is_section(type(value)):
        return _section(value)
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
