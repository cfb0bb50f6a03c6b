"""`sosphone encode`. The tests of the sources give its lines to the real servers."""

import json

import pytest

from agent.cli import main
from tests.support import lan_packets as packets

ROSEVILLE = "{country: US, A3: Roseville, RD: Foothills, HNO: 0110}"
ADDRESS = packets.civic("US", (3, "Roseville"), (19, "0110"), (34, "Foothills"))
TOO_LONG = f"{{country: US, LOC: {'x' * 200}, NAM: {'y' * 50}}}"
FAR_TOO_LONG = json.dumps({"country": "US"} | dict.fromkeys(["A1", "A2", "A3", "A4"], "x" * 250))


@pytest.fixture
def encode(capsys, tmp_path):
    def run(kind, manual, form=None):
        config = tmp_path / "phone.yaml"
        config.write_text(f"location:\n  manual: {manual}\n" if manual else "", encoding="utf-8")
        code = main(["encode", kind, "-c", str(config), *(["--format", form] if form else [])])
        return code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("kind", "form", "line"),
    [
        ("dhcp99", None, ADDRESS.hex()),
        ("dhcp99", "dnsmasq", f"dhcp-option=99,{ADDRESS.hex(':')}"),
        ("dhcp36", "dnsmasq", f"dhcp-option=option6:36,{ADDRESS.hex(':')}"),
        ("dhcp99", "kea", f'{{"code": 99, "csv-format": false, "data": "{ADDRESS.hex()}"}}'),
        ("lldp", None, packets.med_civic(ADDRESS).hex()),
        (
            "lldp",
            "lldpcli",
            'configure med location address country "US" city "Roseville" street "Foothills"'
            ' number "0110"',
        ),
    ],
)
def test_only_what_is_to_be_pasted_is_printed(encode, kind, form, line):
    assert encode(kind, ROSEVILLE, form) == (0, f"{line}\n", "")


@pytest.mark.parametrize("kind", ["dhcp123", "dhcp144", "dhcp63", "lldp"])
def test_decode_reads_back_coordinates_and_their_floor(encode, capsys, kind):
    _, printed, _ = encode(kind, "{lat: -54.8125, lon: -68.25, FLR: 3}")

    assert main(["decode", "--json", kind, printed]) == 0

    output, errors = capsys.readouterr()
    assert json.loads(output)["civic"] == {"FLR": "3"}
    assert [json.loads(output)["geo"][key] for key in ("lat", "lon")] == [-54.8125, -68.25]
    assert errors == ""


def test_an_a6_that_phones_will_take_for_the_street_is_warned_of(encode):
    assert "read A6 as the street" in encode("dhcp99", "{country: DE, A6: Block 3}")[2]
    assert "read A6" not in encode("dhcp99", "{country: JP, A6: 3}")[2]


@pytest.mark.parametrize(
    ("kind", "manual", "form", "cause"),
    [
        ("dhcp99", None, None, "location.manual is not set"),
        ("dhcp99", "{country: US, RDD: Foothills}", None, "phone.yaml:2: location.manual.RDD"),
        ("dhcp99", "{A3: Roseville}", None, "needs a two-letter country"),
        ("dhcp99", "{lat: 1, lon: 2}", None, "option 99 carries a civic address"),
        ("dhcp144", ROSEVILLE, None, "give lat and lon"),
        ("lldp", "{country: US, lat: 1}", None, "lon"),
        ("dhcp99", f"{{country: JP, LOC: {'東' * 86}}}", "kea", "LOC takes 258 bytes"),
        ("dhcp99", FAR_TOO_LONG, "kea", "a DHCP reply has room for 1000"),
        ("dhcp99", TOO_LONG, "dnsmasq", "takes 257 bytes, and dnsmasq takes 255"),
        ("lldp", TOO_LONG, "lldpcli", "takes 257 bytes, and LLDP-MED holds 255"),
        ("lldp", ROSEVILLE, "kea", "use --format lldpcli"),
        ("dhcp99", ROSEVILLE, "lldpcli", "use --format dnsmasq or kea"),
    ],
)
def test_what_cannot_be_sent_whole_is_refused_with_the_remedy(encode, kind, manual, form, cause):
    code, output, errors = encode(kind, manual, form)

    assert (code, output) == (2, "")
    assert cause in errors
