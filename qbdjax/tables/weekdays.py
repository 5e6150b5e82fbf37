"""The names of the days of the week, whole or cut short."""

from collections.abc import Sequence
from itertools import pairwise

from qbdjax.tables.columns import squashed

_WEEKS = [
    [[squashed(name) for name in day.split("|")] for day in week.split()]
    for week in (
        "monday tuesday wednesday|weds thursday friday saturday sunday",
        "montag dienstag mittwoch donnerstag freitag samstag|sonnabend sonntag",
        "lundi mardi mercredi jeudi vendredi samedi dimanche",
        "lunes martes miércoles jueves viernes sábado domingo",
        "lunedì martedì mercoledì giovedì venerdì sabato domenica",
        "segunda terça quarta quinta sexta sábado domingo",
        "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
        "poniedziałek|pn wtorek środa czwartek piątek|pt sobota|sb niedziela|nd|ndz",
        "måndag tisdag|tirsdag onsdag torsdag fredag lördag|lørdag söndag|søndag",
        "понедельник|пн вторник среда четверг|чт пятница|пт суббота|сб воскресенье|вс",
        "周一 周二 周三 周四 周五 周六 周日",
        "星期一 星期二 星期三 星期四 星期五 星期六 星期日|星期天",
        "月曜日 火曜日 水曜日 木曜日 金曜日 土曜日 日曜日",
        "월요일 화요일 수요일 목요일 금요일 토요일 일요일",
    )
]


def weekday_of(word: str) -> int | None:
    """0 for Monday, in the first language that knows the word."""
    return next((day for week in _WEEKS if (day := _place(word, week)) is not None), None)


def weekdays_of(words: Sequence[str]) -> list[int | None]:
    """In the language that has them closest: "Ma" is Monday in Dutch and Tuesday in French."""
    found = ([_place(word, week) for word in words] for week in _WEEKS)
    whole = [days for days in found if None not in days]
    return min(whole, key=_span, default=list(map(weekday_of, words)))


def _span(days: list) -> int:
    return sum((second - first - 1) % 7 for first, second in pairwise(days))


def _place(word: str, week: list[list[str]]) -> int | None:
    start = squashed(word)
    days = [n for n, names in enumerate(week) if any(name.startswith(start) for name in names)]
    return days[0] if len(days) == 1 and (len(start) > 1 or start in "月火水木金土日") else None
