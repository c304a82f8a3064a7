"""What a column's name says: its role, its site and what it measures."""

from __future__ import annotations

import re

from pp_drcc.files.histories.spelling import CAMEL, squeezed, words
from pp_drcc.files.histories.units import is_power, without_unit


def _vocabulary(forecast: str, actual: str) -> dict[str, re.Pattern[str]]:
    return {
        role: re.compile(rf"(?:(?<![^\W\d_])|{CAMEL}|{_SUFFIX})(?i:{spellings})(?:(?![^\W\d_])|{CAMEL})")
        for role, spellings in (("forecast", forecast), ("actual", actual))
    }


_SUFFIX = "(?=prognos|ennuste|voorspelling|vorhersage)"  # as in Windprognose
_COMMON = _vocabulary(
    r"(?:day.?ahead.)?forecast(?:s|ed)?|day.?ahead|fcst|fc|pred(?:icted|iction)?"
    r"|prognose|prognostiziert|vorhersage",
    r"actuals?(?: aggregated)?|measured(?: (?:&|and) upscaled)?|obs(?:erved)?|reali[sz]ed"
    r"|ist(?:.?wert)?|tatsächlich",
)
# These count in a name that has none of the common ones: "metered_wind_forecast" is a forecast.
_FURTHER = _vocabulary(
    r"progno[sz][a-z]*|voorspel(?:ling|de?)|verwachte?|ennuste|předpověď|predikce|прогноз"
    r"|pr[eé]visi[oó]n(?:s|e|es|i)?|pr[eé]vue?s?|previst[ao]s?|previs[aã]o|pron[oó]stico",
    r"metered|out.?turn|r[eé]ali[sz](?:[eé]e?s?|ation|ad[ao]|iert[a-z]*)|tatsächliche[rs]?|gemessen[a-z]*"
    r"|hochrechnung|r[eé]el(?:le)?s?|mesur[eé]e?s?|medid[ao]|verificad[ao]|consuntivo|effettiv[ao]"
    r"|misurat[ao]|gemeten|gerealiseerde?|realisatie|werkelijke?|rzeczywist[aey]|wykonanie|faktiske?"
    r"|utfall|uppmätt|målt|toteutunut|toteuma|skutečnost|факт",
)
# These are also parts of names, as in Hoover Dam and Ciudad Real, so they count only in a pair.
_WEAK = _vocabulary("dam?|expected", r"real(?:.?time|e)?|rt")
_ERROR = re.compile(r"(?i)(?:forecast.?|prognose)?(?:errors?|fehler)(?![a-z])")
_FURTHER_ERROR = re.compile(r"\b(erreurs?|errore|errores|erro|błąd|deviation|abweichung|écart)\b")
_RESOLUTION = re.compile("(?i)(Berechnete A|Originala)uflösungen|(Calculated|Original) resolutions")  # SMARD
_FILLER = re.compile(
    r"(?i:(?<![a-z])(?:generation|production|output)(?![a-z]))|\b(?:of|de|du|di|J-1|D-1)\s|[JD]-1$"
)
_OTHER_QUANTITY = re.compile(
    r"\b(price|preis|prix|precio|prezzo|cena|temperature?|temperatur|speed|irradiance|humidity|frequency"
    r"|co2|factor|percentage|m?ape)\b"
)
_LEVEL = re.compile(
    r"\b(gen|generation|production|output|demand|consumption|capacity|erzeugung|einspeisung|verbrauch"
    r"|consommation|generaci[oó]n|demanda|consumo|produzione|produ[cç][aã]o|zapotrzebowanie|generacja"
    r"|produktion|förbrukning|forbrug|tuotanto|kulutus|total load)\b"
)
BIDDING_ZONE = re.compile(r"\b(?:BZN|CTA|CTY)\|\S+")  # ENTSO-E


def bare(name: str) -> str:
    return " ".join(without_unit(_RESOLUTION.sub("", name)).split())


def role(name: str, *, weak: bool = False) -> str | None:
    """'forecast' or 'actual', if the name says one of them."""
    name = bare(name)
    roles = [each for each, pattern in _vocabulary_of(name, weak).items() if pattern.search(name)]
    return roles[0] if len(roles) == 1 and not says_error(name) else None


def _vocabulary_of(name: str, weak: bool) -> dict[str, re.Pattern[str]]:
    known = (_COMMON, _FURTHER, _WEAK) if weak else (_COMMON, _FURTHER)
    return next((each for each in known if any(pattern.search(name) for pattern in each.values())), {})


def site(name: str, *, paired: bool = False) -> str:
    """A column's name without its unit and the common words for roles, or any by which it was `paired`."""
    name = bare(name)
    for pattern in (_ERROR, *(_vocabulary_of(name, weak=True) if paired else _COMMON).values()):
        name = pattern.sub("\0", name)
    return re.sub(r"[ _:/-]*[(\[]?\0[)\]]?[ _:/-]*", " ", name).strip(" _-:/,.") or "site"


def pairing_key(site: str) -> str:
    """What the spellings of one site in the names of its forecast and actual have in common."""
    return squeezed(re.sub(r"(?<!\d)[^\w+]|[^\w+](?!\d)", "", _FILLER.sub("", site))) or "site"


def says_error(name: str) -> bool:
    return bool(_ERROR.search(name) or _FURTHER_ERROR.search(words(name)))


def says_level(name: str) -> bool:
    """Whether the name is one for output or demand itself."""
    return bool(_LEVEL.search(words(name)))


def says_other_quantity(name: str) -> bool:
    """Whether the unit, or without one the name, is not that of power."""
    stated = is_power(name)
    return bool(_OTHER_QUANTITY.search(words(name))) if stated is None else not stated
