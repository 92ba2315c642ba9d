"""The words by which columns are known, in the languages of the usual exports."""

import re
from functools import lru_cache
from unicodedata import normalize


def folded(text: str) -> str:
    """The same for all cases, spacings and Unicode forms of a text."""
    return " ".join(normalize("NFKC", text).casefold().split())


def loose(name: str) -> str:
    """The same for `length_m`, `Length (m)` and `length-m`. The signs of a meter's `A+` and `A-` still differ."""
    return re.sub(r"[\s_()\[\]#]|(?<=[^\W\d])-(?=[^\W\d])", "", folded(name))


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """`HourUTC` and `hour_utc` as `hour utc`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:200])
    return folded(spaced.replace("_", " "))


class Vocabulary:
    """Tells whether a name holds one of some words, or one of some stems anywhere."""

    def __init__(self, whole: str, stems: str = "") -> None:
        self._pattern = re.compile("|".join([rf"\b(?:{'|'.join(whole.split())})\b", *stems.split()]))

    def __call__(self, name: str) -> bool:
        return bool(self._pattern.search(words(name)))

    def is_all_of(self, name: str) -> bool:
        return bool(self._pattern.fullmatch(words(name)))


TIME = Vocabulary(
    "t ts dt day tag dag jour dia fecha data dato tid aika czas ora hora heure uur mtu utc epoch unix start end from "
    "to von bis van tot changed updated period interval hour",
    "time date datum zeit tijd stamp horodat yymmdd tidspunkt tidpunkt",
)
AMOUNT = Vocabulary("ahead price load forecast")
"""Words that make a name such as `Day-ahead price` one of values, and not of time."""
PLAIN_TIME = Vocabulary(r"time timestamp datetime date\Wtime")
START = Vocabulary("from von van ab fra från début debut inicio desde od", "start begin anfang")
END = Vocabulary("end ends ending ended ende to until till til bis tot stop fin hasta he", "endtime enddate einde")
PUBLISHED = Vocabulary("run", "creat publi updat changed modif issue export insert receiv erstell aktualis")
HOUR = Vocabulary("hour hours hr hh he stunde uur heure hora ora godzina timme tunti", "hourending")
PERIOD = Vocabulary("period periode periodo sp ptu isp interval quarter slot block position", "settlementperiod")
HALF_HOUR = Vocabulary("sp half", "settlement")
YEAR = Vocabulary("year yr yyyy jahr jaar année año anno")
MONTH = Vocabulary("month mo mm monat maand mois mes mese")
DAY = Vocabulary("day dy dd tag dag jour día dia giorno")
MINUTE = Vocabulary("minute min minuut minuto")
ZONE = Vocabulary("tz offset", r"time\W?zone zeitzone tijdzone fuseau")
UNIT = Vocabulary("unit units uom einheit eenheid unité unidad enhet enhed")
SERIES = Vocabulary("entity field measurement sensor statistic metric series topic")
IDENTITY = Vocabulary("id table channel node meter mpan ean sequence code no nr")
TOTAL = Vocabulary(
    "total totals subtotal sum summe gesamt totaal totale somme suma average avg mean mittelwert min minimum max "
    "maximum count"
)
