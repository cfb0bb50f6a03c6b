"""ISO 3166-1 two-letter codes, and the other ways in which people write them."""

import unicodedata

_CODES = """
AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR
BS BT BV BW BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ
EC EE EG EH ER ES ET FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW
GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG KH KI KM KN KP KR KW KY
KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ MR MS MT MU MV
MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW PY
QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG
TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI VN VU WF WS XK YE YT ZA
ZM ZW
"""

# A country that is misread loses its emergency numbers, so common spellings are taken too.
_SPELLINGS = {
    "AT": "AUT, AUSTRIA, ÖSTERREICH",
    "AU": "AUS, AUSTRALIA",
    "CA": "CAN, CANADA",
    "DE": "DEU, GER, GERMANY, DEUTSCHLAND",
    "FR": "FRA, FRANCE",
    "GB": "UK, GBR, UNITED KINGDOM, GREAT BRITAIN, ENGLAND, SCOTLAND, WALES",
    "IN": "IND, INDIA",
    "JP": "JPN, JAPAN, 日本",
    "NO": "NOR, NORWAY, NORGE",
    "NZ": "NZL, NEW ZEALAND",
    "SE": "SWE, SWEDEN, SVERIGE",
    "US": "USA, UNITED STATES, UNITED STATES OF AMERICA",
}


def country_code(text: str) -> str:
    typed = unicodedata.normalize("NFKC", text).strip().upper().replace(".", "")
    if typed in _CODES.split():
        return typed
    for code, spellings in _SPELLINGS.items():
        if typed in spellings.split(", "):
            return code
    raise ValueError("write the country's two-letter ISO 3166 code, such as US, GB or DE")
