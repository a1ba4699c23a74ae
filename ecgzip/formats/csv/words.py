"""The words by which tables name things, in the languages that devices are set to."""

import re

from ecgzip.model.units import microvolts_per


def _any_of(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_TIME_WORDS = {
    1.0: "s sec secs second seconds sek sekunde sekunden secondes segundos secondi",
    1e-3: "ms msec msecs millis millisec millisecond milliseconds millisekunden",
    1e-6: "us µs μs usec usecs µsec micros microsec microsecond microseconds",
    1e-9: "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    60.0: "min mins minute minutes",
    3600.0: "hour hours",
}
_SECONDS = {word: seconds for seconds, spellings in _TIME_WORDS.items() for word in spellings.split()}
_VOLTS = {"mvolt": "mV", "uvolt": "uV", "µvolt": "µV", "mikrovolt": "µV", "мкв": "µV", "мв": "mV"}
_OTHER_UNITS = re.compile(r"-{0,2}|%|mmhg|nu|adu|bpm|g|hz|ohms?|lsb|counts|no_units|a\.u\.", re.I)

_LIKE_A_UNIT = re.compile(r"[(\[].*[)\]]|([ymd./-]+[ T])?(h+:)?m+:s+(\.\w+)?|.*\d (m?sec|m?s)", re.I)
_TIME = _any_of(
    "time times time.?stamps? date.?time zeit zeitstempel uhrzeit temps tiempo tempo tijd czas время 時間 时间"
)
TIME_NAME = re.compile(rf"(elapsed.?|rel\w*.?)?(t|{_TIME})", re.I)
# Such a name is a time's only if the column never falls.
LIKE_A_TIME = re.compile(rf"{_TIME}|date|datum|epoch|unix|clock|elapsed|(?<![a-z])(ts|t|utc|ticks?)(?![a-z])", re.I)
CALENDAR_NAME = re.compile(r"year|month|day", re.I)
INDEX_NAME = re.compile(
    r"(samples?|index|idx|frame|row|no\.?|nr\.?|n|#|unnamed: 0)(.?(#|no\.?|nr\.?|number|index|interval))?", re.I
)
LEAD_NAME = re.compile(r"(e[ck]g|lead|ch(an(nel)?)?).{0,6}|(ml)?i{1,3}|av[rlf]|v\d", re.I)
PLAIN_NAME = re.compile(r"(ch(an(nel)?)?.?\d+)?", re.I)  # one that a line above the table may better

_SAMPLING = _any_of(
    r"sampl abtast messrate messfrequenz [ée]chantillon muestre campionam amostra bemonster steekproef meetfreq "
    r"próbkow vzorkov näytteen prøve mintavétel örnekleme e[șş]antion δειγματολ дискретиз выборк "
    r"サンプ 采样 採樣 取樣 샘플 דגימה العينات"
)
RATE_KEY = re.compile(rf".*{_SAMPLING}.*|f_?s|sfreq|s?rate|data.?rate|sps|odr", re.I)
COUNT_KEY = re.compile(r".*(samples|count|number|size|bits|points|anzahl)\W*", re.I)
RATE_WORD = re.compile(r"rate|freq|fréq|frec|per.?s", re.I)
NO_RATE_KEY = re.compile(r"filt|notch|pass|cut|mains|power|line|band|heart|puls|netz|\b[hl]pf?\b", re.I)
INTERVAL_KEY = re.compile(
    rf"(.*{_SAMPLING}.*|time.?)?(interval+[eo]?|period[eo]?|step|increment)\w*|delta.?[tx]|dt", re.I
)
HERTZ = _any_of(r"k?hz hertz\w* herz herc\w* гц герц ヘルツ 赫兹 赫茲 헤르츠 sps sa?/s samples?(?:/|.per.)s\w*")
UNITS_KEY = re.compile(
    r"(.+[ _])?"
    + _any_of(r"units?(.?(names?|labels?))? einheit(en)? unités? unidad(es?)? unità eenheid enhe[td] jednostka"),
    re.I,
)
NAME_KEY = re.compile(
    _any_of(
        r"labels? leads? (channel|signal|column|lead)s?(.?(names?|titles?|labels?))? ableitung(en)? kanal "
        r"d[ée]riva(tion|ción|zione|ção)s? afleiding avledning отведение 誘導 导联"
    )
    + r"(.?\d+)?",
    re.I,
)
BEGINNING = re.compile(_any_of("start(?:ed|ing)? begin(?:ning|n)? anfangs? début inicio inizio"), re.I)
RECORDING = re.compile(
    _any_of(
        "record(?:ed|ing)? acquisition acquired measure(?:ment|d) session test exam(?:ination|en)? aufnahme "
        "aufzeichnungs? messung enregistrement registro grabación registrazione"
    ),
    re.I,
)
DAY = re.compile(_any_of("date datum fecha stamp recorded acquired"), re.I)
HOUR = re.compile(_any_of("time uhrzeit zeit heure hora"), re.I)
CREATION = re.compile(_any_of("created creation erstellt"), re.I)
ZONE_KEY = re.compile(r"time[\W_]?zone|tz|(utc|gmt)[\W_]?offset|zeitzone", re.I)
_BESIDE_A_START = _any_of(r"of at on and der de del d['’] di l['’] la e[ck]g data local utc gmt unix epoch [mun]?s")
# Every word must be known, so that `Start of therapy` and `Date born` are no starts.
START_KEY = re.compile(
    rf"(?:(?:{BEGINNING.pattern}|{RECORDING.pattern}|{DAY.pattern}|{HOUR.pattern}|{CREATION.pattern}"
    rf"|{_BESIDE_A_START})[\W_]*){{1,6}}"
    r"(?:(?<=[(\[])[ymdhs\W]+)?",
    re.I,
)
# What a start may be nested under in JSON: the recording, or the address of a device.
START_PARENT = re.compile(
    rf"(?:(?:{BEGINNING.pattern}|{RECORDING.pattern}|header|meta|data|info|e[ck]g)[\W_]*){{1,3}}"
    r"|[\da-f]*[:.-][\da-f:.-]+|com\d+|/dev/.*",
    re.I,
)
BIRTH = re.compile(
    r"birth|(?<![a-z])(born|d\W?o\W?b|geb)(?![a-z])|geb[uo]|naiss|nacim|nasc|urodz|f[öø]d[es]|рожд|生年|出生", re.I
)
SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|avg|min|max|count|gesamt|mittelwert):?", re.I)
SPREADSHEET_ERROR = re.compile(r"#[A-ZÄÖÜ/0¡¿]+[!?]|#{3,}|Err:\d+|[-+]?(?i:inf(inity)?|∞)|-?1[.,]#[A-Z]+\d*")


def time_unit(word: str) -> float | None:
    return _SECONDS.get(word.lower())


def unit_of_times(name: str, units: str) -> float | None:
    """Return the time unit that a title gives, in seconds. As a name, `hr` means heart rate and not hours."""
    return time_unit(units) or time_unit(name) or (3600.0 if units.lower() in ("h", "hr", "hrs") else None)


def usual_units(units: str) -> str:
    """A voltage in a spelling that the model knows."""
    units = units.replace("\u039c", "µ")  # a micro sign that was made a capital
    if units in ("UV", "MV"):  # a title in capitals; no ECG is in megavolts
        return units[0].lower() + "V"
    return _VOLTS.get(units.lower().removesuffix("s"), units)


def is_voltage(units: str) -> bool:
    return microvolts_per(usual_units(units)) is not None


def is_unit(cell: str) -> bool:
    return is_voltage(cell) or bool(time_unit(cell) or _OTHER_UNITS.fullmatch(cell) or _LIKE_A_UNIT.fullmatch(cell))


def name_and_units(cell: str) -> tuple[str, str]:
    cell = re.sub(r"^'(?=[-=+@\d.'])", "", cell)  # what the writer puts first to keep a name from being a formula
    if match := re.fullmatch(r"(.*?)\s*[(\[（]([^()\[\]]*)[)\]）]", cell):
        return match[1], usual_units(match[2])
    match = re.fullmatch(r"(.+?)(?: in | ?/ ?|[ _])(\w+)", cell)
    if match and (time_unit(match[2]) or (len(match[2]) > 1 and is_voltage(match[2]))):
        return match[1], usual_units(match[2])
    return cell, ""
