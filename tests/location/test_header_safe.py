import pytest

from agent.location import header_safe


@pytest.mark.parametrize(
    ("clean", "text", "expected"),
    [
        (header_safe.psap_uri, "SIP:a@example.org:5070;lr", "sip:a@example.org:5070;lr"),
        (header_safe.psap_uri, "sips:[2001:db8::1]", "sips:[2001:db8::1]"),
        (header_safe.psap_uri, "sip:a@example.org?Route=x", "sip:a@example.org"),
        (header_safe.psap_uri, "sip:a@example.org>,<sip:b@example.org", None),
        (header_safe.psap_uri, "sip:a@example.org\r\nTo: x", None),
        (header_safe.psap_uri, "sip:a@example.org\n", None),
        (header_safe.psap_uri, "sip:a@example.org:99999", None),
        (header_safe.psap_uri, "sip:ä@example.org", None),
        (header_safe.psap_uri, f"sip:{'a' * 300}@example.org", None),
        (header_safe.psap_uri, "xmpp:a@example.org", None),
        (header_safe.location_uri, "https://ls.example/a?b=%2F", "https://ls.example/a?b=%2F"),
        (header_safe.location_uri, "sip:97+69@ls.example:", "sip:97+69@ls.example"),
        (header_safe.location_uri, "pres:a@ls.example", "pres:a@ls.example"),
        (header_safe.location_uri, "https://ls.example/a> b", None),
        (header_safe.location_uri, "cid:a@ls.example", None),
        (header_safe.sos_service, "URN:Service:SOS.Fire", "urn:service:sos.fire"),
        (header_safe.sos_service, "urn:service:sosx", None),
        (header_safe.sos_service, "urn:service:counseling", None),
        (header_safe.sos_service, "urn:service:sos.a>b", None),
        (header_safe.dial_string, "0 0 0", "000"),
        (header_safe.dial_string, "١١٢", None),
        (header_safe.elin, "+1 (555) 555-0100", "+15555550100"),
        (header_safe.elin, "555\r\nTo: x", None),
    ],
)
def test_only_clean_text_can_reach_a_sip_header(clean, text, expected):
    assert clean(text) == expected
