"""Seeded reports and forecasts whose durations are sums or means, with their true handle times."""

from typing import NamedTuple

import numpy as np

# Start, offered, answered, abandoned and agents; handle, talk and wrap time; a mean's and a sum's.
_LANGUAGES = [
    "Interval Start|Calls Offered|Calls Answered|Calls Abandoned|Agents|"
    "Handle Time|Talk Time|ACW Time|Avg {}|Total {}",
    "STARTTIME|CALLSOFFERED|ACDCALLS|ABNCALLS|AGENTS|HANDLETIME|ACDTIME|ACWTIME|AVG{}|TOTAL{}",
    "Beginn|Angebotene Anrufe|Angenommen|Abgebrochen|Mitarbeiter|"
    "Bearbeitungszeit|Gesprächszeit|Nachbearbeitungszeit|Ø {}|{} gesamt",
    "Début|Appels présentés|Appels traités|Abandonnés|Conseillers|"
    "Temps de traitement|Temps de communication|Temps de postappel|{} moyen|{} total",
    "Inicio|Llamadas ofrecidas|Atendidas|Abandonadas|Agentes|"
    "Tiempo de gestión|Tiempo de conversación|Tiempo de postllamada|{} promedio|{} total",
    "开始时间|呼入量|接通量|放弃量|坐席数|处理时长|通话时长|后处理时长|平均{}|总{}",
]
_PLAIN = "start|offered|answered|abandoned|agents|handle_time|talk_time|wrap_time|{}|{}"


class Report(NamedTuple):
    text: str
    header: str  # plain, marked or unmarked
    is_sum: bool
    is_report: bool  # and no forecast
    calls: np.ndarray  # that the durations cover
    handle_time: np.ndarray  # of the rows with such calls


def random_report(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    rows = int(between(2, 2000 if random.random() < 0.3 else 50))
    mean, peak, seconds = between(30, 1800), between(1, 500), random.choice([900, 1800, 3600])
    header = str(random.choice(["plain", "marked", "unmarked", "unmarked"]))
    is_sum, is_past, has_agents, has_endings = random.random(4) < [0.5, 0.75, 0.6, 0.7]
    has_endings &= is_past

    day, slot = np.divmod(random.integers(8) + np.arange(rows), 36000 // seconds)
    clock = slot * seconds
    shape = 1 - random.uniform(0, 0.85) * np.cos(np.pi * clock / 36000) ** 2
    demand = np.maximum(peak * shape * random.lognormal(0, 0.1, rows), 1)
    # Calls are longer or shorter in the busy hours, and drift besides.
    means = mean * shape ** random.normal(0, 0.12) * random.lognormal(0, between(0.01, 0.2), rows)
    load = random.uniform(1, 3) if random.random() < 0.1 else random.uniform(0.3, 0.95)
    agents = np.ceil((demand if random.random() < 0.7 else demand.max()) * mean / seconds / load)
    offered = random.poisson(demand) if is_past else demand.round().astype(int)
    offered[:2] = np.maximum(offered[:2], 1)
    answered = offered
    if has_endings:
        answered = offered - random.binomial(np.maximum(offered - 1, 0), random.uniform(0, 0.15))
        answered = np.minimum(answered, np.ceil(agents * seconds / means)).astype(int)
    elif not is_past and random.random() < 0.5:
        means = np.full(rows, round(mean, -1))

    names = (_PLAIN if header == "plain" else random.choice(_LANGUAGES)).split("|")
    starts = np.datetime64("2026-05-04T08:00") + day * 1440 + clock // 60
    columns = {names[0]: starts, names[1]: offered}
    columns |= {names[2]: answered, names[3]: offered - answered} if has_endings else {}
    columns |= {names[4]: np.broadcast_to(agents, rows)} if has_agents else {}
    parts = {names[5]: 1} if random.random() < 0.7 else {names[6]: 0.85, names[7]: 0.15}
    as_clock, served, truth = random.random() < 0.3, np.maximum(answered, 1), 0
    for name, share in parts.items():
        calls = served / random.uniform(0.5, 1.3) ** 2
        each = share * means * (random.gamma(calls, 1 / calls) if is_past else 1)
        cells = np.ceil(each * (served if is_sum else 1)).astype(int) * (answered > 0)
        truth += cells / (served if is_sum else 1)
        if as_clock:
            cells = [f"{x // 3600}:{x // 60 % 60:02}:{x % 60:02}" for x in cells]
        columns[names[8 + is_sum].format(name) if header == "marked" else name] = cells
    lines = [columns, *zip(*columns.values(), strict=True)]
    text = "".join(",".join(map(str, line)) + "\n" for line in lines)
    kept = answered > 0
    return Report(text, header, is_sum, is_past and has_agents, answered[kept], truth[kept])
