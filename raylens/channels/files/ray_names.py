"""What the name of a column or a variable says about rays."""

import re

_ID = r"( (id|idx|index|number|num|no|name))?$"
_ARRIVAL = r"\b(aoa|doa|zoa|eoa|arr|arrival|arriving)\b|(phi|theta) rx?\b"
# What a name's words may be. The first that fits names the quantity, and an empty one passes it over.
_QUANTITIES = (
    ("user", rf"^(user|ue|rx|receiver)(id)?{_ID}"),
    ("transmitter", rf"^(tx|bs|transmitter|base station)(id)?{_ID}"),
    ("scene", rf"^(scene|episode|sample|snapshot|frame|drop|run|time step|timestep){_ID}"),
    ("delay", r"^(?!.*\b(spread|mean|rms)\b).*\b(delay|toa|tau|time of arrival|arrival time)\b"),
    ("", rf"{_ARRIVAL}|^rx (?!power)"),
    ("", r"\b(spread|total|noise|tx power)\b"),
    ("phase", r"\bphase\b"),
    ("zenith", r"\b(zenith|zen|zod|theta|departure angle1)\b"),
    ("elevation", r"\b(elevation|elev|ele|el|eod)\b"),
    ("azimuth", r"\b(azimuth|azi|az|phi|aod|dod|departure angle2)\b"),
    ("real", r"\b(real|re)\b"),
    ("imaginary", r"\b(imaginary|imag|im)\b"),
    ("loss", r"\b(loss|pathloss|pl)\b"),
    ("power", r"\b(power|s?rcvdpower|pwr|dbm)\b"),
    ("gain", r"\b(gain|amplitude|magnitude|amp|mag)\b"),
)
STRENGTHS = ("power", "gain", "real", "loss")
VALUES = (*STRENGTHS, "imaginary", "phase", "delay", "azimuth", "zenith", "elevation")

KEY_ROLES = ("run", "time", "scene", "user")  # of the columns that tell links apart

_USER = "(user|ue|rx|receiver|ms|ut|sta|mobile|terminal|device|vehicle)"
_USER_NAME = rf"^(link|track|trajectory|{_USER})(id)?{_ID}"
_STATION = "(tx|bs|transmitter|base ?station|cell|sector|ap|access point|gnb|gnodeb|enb|enodeb|trp|pci)"
_PLACE = "( ?(pos|position|loc|location))? ?(x|y|z|lat|latitude|lon|long|longitude|pos|position|loc|location)"
# What a column that holds no value of a ray says about its link. Again the first that fits counts.
_ROLES = (
    ("user", _QUANTITIES[0][1]),
    ("ray number", rf"^(sub ?)?(path|ray|mpc)(id)?{_ID}"),
    ("cluster", rf"^(time )?(cluster|tap|lobe)(id)?{_ID}"),
    ("arrival", _ARRIVAL),
    ("ray", r"\b(paths?|rays?|mpcs?|clusters?|doppler|flight|travel|propagation|spread|power|loss)\b"),
    ("ray", r"\b(bounce|reflect|interact|diffract|scatter|hit\b)"),
    ("transmitter", rf"^(serving )?{_STATION}(id)?{_ID}|^{_STATION}{_PLACE}\b"),
    ("choice", r"\b(pol|polari[sz]ation|ant|antenna|element|port|panel|paa|array|site|subcarrier)\b"),
    ("run", r"\b(run|drop|trial|reali[sz]ation)(id)?\b"),
    ("time", r"\b(time|timestamp|datetime)\b|^t( [mun]?s)?$"),
    ("scene", r"\b(scene|episode|sample|snapshot|frame|timestep|step|slot|epoch|date|seed|scenario)\b"),
    ("scene", rf"\b(frequency|freq|carrier|separation)\b|{_USER_NAME}|^{_USER}{_PLACE}\b"),
    ("sight", r"^(is )?(los|line of sight)( flag)?$"),
    ("ray", r"\b(n?los|type|kind|order|material|length|xpr|valid|comments?|remarks?|notes?)\b"),
)


def words_of(name: str) -> str:
    """'AoDAzimuth [°]' as 'aod azimuth deg'."""
    name = re.sub(r"\b([AZ]o) ([AD])\b", r"\1\2", name)
    name = re.sub("(?i)([adze]o[ad])(?=[A-Z]|az|el|ph|th|ze)|(db[mw]?)", r" \1\2 ", name[:80])
    words = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().replace("µ", "u").replace("μ", "u")
    return " ".join(re.findall("[a-z0-9]+", re.sub("[°º]", " deg ", words)))


def quantity_of(words: str) -> str:
    """One of `VALUES`, or user, transmitter or scene. Empty for anything else."""
    return next((quantity for quantity, pattern in _QUANTITIES if re.search(pattern, words)), "")


def quantity_of_variable(words: str) -> str:
    """Like `quantity_of`, but a variable's name may be a plural, such as delays."""
    return quantity_of(re.sub(r"\b(delay|phase|power|gain|amplitude|azimuth|ao[ad]|zo[ad])s\b", r"\1", words))


def is_path_count(words: str) -> bool:
    return (
        re.fullmatch(r"(n|num|number of|no) ?(paths?|rays?|mpcs?)|(path|ray) count|paths number", words)
        is not None
    )


def is_user(words: str) -> bool:
    """Whether a column names the user, in any of the words for one."""
    return re.search(_USER_NAME, words) is not None


def is_place(words: str) -> bool:
    """Whether a column says where the user is."""
    return re.search(rf"^{_USER}{_PLACE}\b|\bseparation\b", words) is not None


def role_of(words: str) -> str:
    """What a column that is none of `VALUES` does to the links. Empty if its name does not tell.

    A user, scene, run or time column tells users apart, and a transmitter or choice column must have one
    value. The other roles describe a single ray.
    """
    return next((role for role, pattern in _ROLES if re.search(pattern, words)), "")
