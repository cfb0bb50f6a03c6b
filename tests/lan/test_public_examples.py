"""The examples of the RFCs, and a real switch's frame, where that collection is at hand."""

import json

import pytest

from agent.cli import main
from agent.location.codecs import capture, catypes, coordinates, lldp
from agent.location.codecs.dhcp_options import PRECISIONS, decode_domain
from tests.support.public_files import PUBLIC, needs_public_files

pytestmark = needs_public_files


def expected(folder):
    path = PUBLIC / folder / "expected.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def dhcp_examples(*codes):
    options = expected("dhcp").get("options", {})
    return [pytest.param(e, id=name) for name, e in options.items() if e["code"] in codes]


def decoded(capsys, kind, given):
    assert main(["decode", "--json", kind, str(given)]) == 0
    return json.loads(capsys.readouterr().out)


def test_no_dhcp_example_goes_untested():
    assert len(dhcp_examples(99, 123, 144, 137, 213)) == len(expected("dhcp")["options"])


@pytest.mark.parametrize("example", dhcp_examples(123, 144))
def test_coordinates(example, capsys):
    want = example["expected"]

    got = decoded(capsys, f"dhcp{example['code']}", example["value_hex"])

    if want["alt_type"] == "floors":
        assert got["civic"] == {"FLR": str(want.pop("alt"))}
    for key in ("lat", "lon", "alt", "lat_range", "lon_range", "alt_range", "datum"):
        assert got["geo"].get(key) == pytest.approx(want.get(key), abs=example["tolerance"]), key


@pytest.mark.parametrize(
    ("name", "drawing"),
    [
        ("rfc6225-B.1-white-house", "rfc6225-B.1.2-whitehouse"),
        ("rfc6225-C.1-sydney", "rfc6225-C.1.2.1-sydney"),
    ],
)
def test_coordinates_become_the_point_and_the_prism_that_the_rfc_draws(name, drawing):
    example, drawings = expected("dhcp")["options"][name], expected("dhcp")["gml"]
    point, prism = (drawings[f"{drawing}-{shape}.xml"]["decoded"] for shape in ("point", "prism"))

    found = coordinates.parse(bytes.fromhex(example["value_hex"]), PRECISIONS[example["code"]])

    shape, tolerance = found.location().geo, example["tolerance"]
    assert list(vars(found.point).values()) == pytest.approx(point["pos"], abs=tolerance)
    assert shape.height == prism["height"]
    for corner, want in zip(shape.base.points, prism["points"][:-1], strict=True):
        assert list(vars(corner).values()) == pytest.approx(want, abs=tolerance)


@pytest.mark.parametrize("example", dhcp_examples(99))
def test_munich_is_not_monaco(example, capsys):
    want = example["expected"]

    sent = catypes.parse(bytes.fromhex(example["value_hex"]))
    got = decoded(capsys, "dhcp99", example["value_hex"])

    assert (sent.what, sent.country) == (want["what"], want["country"])
    assert [list(element) for element in sent.elements] == want["elements"]
    assert (got["civic"]["A3"], got["civic"]["RD"]) == ("München", "Marienplatz")
    assert [other["civic"]["A3"] for other in got["translations"]] == ["Munich", "Monaco"]


@pytest.mark.parametrize("example", dhcp_examples(137, 213))
def test_domains(example):
    assert decode_domain(bytes.fromhex(example["value_hex"])) == example["expected"]["domain"]


@pytest.mark.parametrize("name", expected("lldp"))
def test_a_real_switchs_frame(name, capsys):
    want, path = expected("lldp")[name], PUBLIC / "lldp" / name
    (frame,) = capture.frames(path.read_bytes())

    neighbour = lldp.read_neighbour(capture.payload_of(frame, lldp.ETHERTYPE))

    assert frame[1].hex() == want["frame_hex"]
    assert (neighbour.chassis_subtype, neighbour.port_subtype) == (4, 5)
    assert decoded(capsys, "lldp", path) == decoded(capsys, "lldp", want["frame_hex"])
    assert decoded(capsys, "lldp", path) == {
        "civic": {"country": "DE", "A3": "Berlin", "RD": "Karl-Liebknecht-Strase", "BLD": "42"},
        "chassis": want["chassis_id"],
        "port": want["port_id"],
        "ttl": want["ttl"],
    }
