"""The headers of each field, as phone systems and planners spell them in English."""

from collections.abc import Mapping, Sequence

# For each field, patterns of a header's letters and digits, the most telling one first.
Layout = Mapping[str, Sequence[str]]

PARTS = ("talk_time", "hold_time", "wrap_time")
HANDLING = ("handle_time", "talk_time")  # either gives a handle time
DURATIONS = ("handle_time", *PARTS, "asa", "wait", "abandon_time")

# The field with the date of each moment, where that has its own column.
DATES = {
    **dict.fromkeys(["start", "arrival", "time"], "date"),
    "end": "end_date",
    **{f"{moment}_at": f"{moment}_date" for moment in ("answered", "ended", "abandoned")},
}

# Amazon Connect's names for sums. Its means begin with "Average".
USUAL_SUMS = "contacthandletime|agentinteraction.*time|customerholdtime|aftercontactworktime"

_CALLS = "(?:calls?|contacts?|interactions?)?"
_MEAN = "(?:average|avg|mean)?"


def _counts(*words: str) -> list[str]:
    return [
        f"(?:total|numberof|noof|num|n)?{_CALLS}(?:{word}){_CALLS}(?:count|rate|total)?"
        for word in words
    ]


def _times(*words: str) -> list[str]:
    return [f"{_MEAN}(?:call|contact)?(?:{word})(?:time|duration|length)?" for word in words]


def _stamps(*words: str) -> list[str]:
    mark = f"(?:at|on|ts|stamp|timestamp|epoch|{_MOMENT})"
    owner = "(?:calls?|contact|agent|ccqueue)?"
    return [f"{owner}(?:{word}){mark}(?:utc)?|time(?:of)?(?:{word})" for word in words]


_MOMENT = "(?:date)?(?:time)?"
_WHEN = {
    "date": ["(?:call|row|start|interval|report)?date|datum|fecha", "day"],
    "queue": [
        "(?:(?:cc)?queue|csq|skill|split|splitskill)(?:name)?",
        "(?:queue|csq|skill)(?:id|number)",
    ],
}
_START = {
    "start": [
        f"(?:interval|period)?(?:start|begin){_MOMENT}|startinterval",
        "datetime|timestamp|dateandtime",
        "(?:start)?time(?:ofday)?|uhrzeit|zeit|heure|hora",
        "(?:time)?(?:interval|period|slot)|halfhour|hour|from|ds",
    ],
    "end": [f"(?:interval|period)?end{_MOMENT}|endinterval"],
    **_WHEN,
}
_HANDLING = {
    "handle_time": [*_times("handle|handling|aht"), *_times("service"), "thandle"],
    "talk_time": _times("talk|acd|att|agentinteraction", "talking|conversation|ttalk"),
    "hold_time": [
        f"{_MEAN}(?:customer)?hold(?:time)?",
        f"{_MEAN}(?:customer)?holdduration",
        f"{_MEAN}(?:(?:held|onhold)(?:time|duration)|timeonhold)|theld",
    ],
    "wrap_time": _times(
        "acw|wrap|wrapup|aftercallwork|aftercontactwork|work",
        "(?:post|after)calls?(?:processing|work)?|postprocessing|wraphandle|tacw",
        "dispo(?:sition)?(?:time|duration)",
    ),
}
_VOLUME = [*_counts("offered|presented|nco", "queued", "received|incoming|inbound|entered")]
# In the header of a count that includes the repeat calls.
SAYS_OFFERED = "offer|presented|nco|queued|received|incoming|inbound|entered"
_ANY_CALLS = "(?:total|numberof|n)?(?:calls|contacts|arrivals)|(?:calls?|contacts?)?volume"
_ENDINGS = {
    "answered": _counts("handledincoming", "answered|answer|ans|acd", "handled"),
    "abandoned": [
        *_counts("abandoned|abandons?|aban|abn|abnd|abandonment", "hangups|hungup"),
        "abandon(?:ed|ment)?ratio",
    ],
}
_AGENTS = [
    f"{_MEAN}(?:numberof|n)?agents(?:staffed|onduty|loggedin)?",
    f"{_MEAN}(?:posstaff|positionsstaffed|(?:staffed|loggedin)agents|agentcount)",
    f"{_MEAN}(?:staff|staffed|staffing|fte|headcount)",
]
_SPEED = "speed(?:of|to)?ans(?:wer)?"
_LEVEL = "(?:servicelevel|svclevel|svl|sla?)"
_SECONDS = r"\d+(?:s|secs?|seconds)?"
_ANSWERS = f"(?:numberof|n)?{_CALLS}(?:answered|answer|ans|handled)?{_CALLS}"

REPORT: Layout = {
    **_START,
    "offered": [*_VOLUME, "offer", _ANY_CALLS],
    **_ENDINGS,
    "blocked": _counts("blocked|forcedbusy", "busy|busies|busysignals"),
    **_HANDLING,
    "agents": _AGENTS,
    "asa": [f"asa|{_MEAN}(?:{_SPEED}|queueanswertime|answer(?:time|speed|delay))"],
    # A share, a count or a threshold: the cells tell which.
    "service_level": [
        rf"(?:{_LEVEL}|tsf)(?:(?:in|within)?\d+[a-z]*)?",
        r"(?:answered|ans)?(?:in|within)(?:servicelevel|sla?)",
        f"(?:of)?{_LEVEL}(?:met|achieved|actual|{_CALLS}(?:count)?)",
        f"{_ANSWERS}(?:in|within|under|met)?{_LEVEL}(?:count)?|acceptable{_CALLS}",
        f"{_ANSWERS}(?:in|within|under)(?:{_SECONDS}|time|target|threshold)",
        f"{_CALLS}(?:answered|ans){_SECONDS}",
    ],
    "answer_within": [
        f"(?:{_LEVEL}|answer)(?:threshold|target|goal|objective|limit|time)+",
        f"(?:target|goal|threshold){_LEVEL}|threshold|target(?:answer)?time|acceptablewaittime",
    ],
}
_FORECAST = f"(?:forecast|forecasted|expected|predicted){_CALLS}(?:volume)?"
_FCST = f"fcs?t{_CALLS}(?:vol|volume)?|{_CALLS}(?:volume)?(?:forecast|fcs?t)|yhat|pointforecast"
HISTORY: Layout = {
    **REPORT,
    "offered": [*REPORT["offered"], f"actuals?{_CALLS}(?:offered|volume)?|{_CALLS}actuals?|y"],
    "forecast": [_FORECAST, _FCST, "(?:forecast|forecasted)(?:calls)?offered|offeredforecast"],
}
FORECAST: Layout = {
    **_START,
    "calls": [
        f"firstattempts|{_FORECAST}",
        _ANY_CALLS,
        *_VOLUME,
        "demand|offer",
        _FCST,
    ],
    **_HANDLING,
    "handle_time": [
        *_HANDLING["handle_time"],
        "(?:forecast|expected)(?:aht|handletime)",
        "(?:forecasted|fcs?t)aht|aht(?:forecast|fcs?t)",
    ],
    # A report may serve as a forecast, and then these show whether its durations are sums.
    **_ENDINGS,
    "asa": REPORT["asa"],
    "agents": [*_AGENTS, "(?:planned|rostered|scheduled)(?:agents|staff)|agentsplanned"],
}
_CALL_ID = "(?:call(?:history)?|unique|session|interaction|conversation|contact)(?:[gu]uid|id|ref)"
LOG: Layout = {
    "arrival": [
        f"(?:call)?(?:arrival|arrived|enqueue|queued|entered)(?:at|timestamp|{_MOMENT})",
        f"(?:call)?start(?:ed)?(?:at|{_MOMENT})",
        "datetime|timestamp|dateandtime",
        "(?:call)?time",
        *_stamps("enqueued|joined|queueentry|queuestart", "start|begin"),
        "(?:call)?(?:received|offered|incoming)(?:at|time|datetime|timestamp)|callreceived",
        "datetimereceived",
    ],
    **_WHEN,
    "direction": ["(?:call|contact)?direction", "calltype|initiationmethod"],
    "outcome": ["(?:call)?outcome", "(?:call|contact)?(?:result|disposition)", "(?:call)?status"],
    # The next four share their spellings, and the cells tell them apart.
    "answered": [f"(?:is|was)?{_CALLS}(?:answer|answered|handled|connected|served)(?:flag|yn)?"],
    "abandoned": [f"(?:is|was)?{_CALLS}(?:abandon|abandoned|hungup|missed|lost)(?:flag|yn)?"],
    "answered_at": _stamps(
        "answer|answered|connect|connected|connectedtoagent|pickup|pickedup|accepted",
        "(?:talk|service)start",
    ),
    "ended_at": _stamps(
        "end|ended|finish|finished|disconnect|disconnected|hangup|hungup|terminated",
        "(?:talk|service)end|completed|released|stop",
    ),
    "abandoned_at": _stamps("abandon|abandoned|cancell?ed"),
    "wait": [
        *_times("wait|waiting|waited"),
        "queue(?:time|duration|wait)|timeinqueue|delay",
        f"asa|{_MEAN}(?:{_SPEED}|timetoanswer|answer(?:time|speed|delay))|queuewait(?:ing)?time",
        "queued(?:time|duration)",
    ],
    "abandon_time": ["aban(?:don(?:ed)?)?(?:wait)?(?:time|duration)|(?:time|wait)toabandon"],
    **_HANDLING,
    "total_time": [
        "total(?:call|contact)?(?:time|duration|length)|(?:call)?(?:duration|length)",
        "calltime",
    ],
    "call": [
        f"(?:main|master|initial|original|root){_CALL_ID}|linkedid",  # which the legs share
        _CALL_ID,
        "uuid|id",
    ],
    # These have no usual header: dates go by that of their time of day.
    **{field: [] for field in ("answered_date", "ended_date", "abandoned_date", "leg")},
    "caller": ["(?:caller|customer|client)(?:id|number)?", "ani|cli|phone(?:number)?|from"],
    "agent": ["(?:agent|operator|server|member)(?:id)?", "agent(?:name|number)|answeredby|ccagent"],
}
# When a call left the menu and joined the queue.
QUEUE_ENTRY: Layout = {
    "entry": _stamps("queued?|enqueued?|queue(?:entry|enter|start)|enteredqueue")
}
BANK: Layout = {
    name: [name.replace("_", "")]
    for name in (
        *("date", "vru_entry", "vru_exit", "q_time", "outcome", "ser_time"),
        *("customer_id", "server", "type"),
    )
}
QUEUE_LOG: Layout = {
    "time": ["(?:event|log)?(?:date)?time(?:stamp|id)?|created(?:at)?|epoch"],
    "date": ["(?:event|log|call)?date"],
    "call": ["(?:call|unique|callunique)id"],
    "queue": ["(?:queue|q)(?:name|id)?"],
    "agent": ["(?:agent|member)(?:name|id)?", "channel|interface"],
    "event": ["event(?:name|type)?|verb"],
    "caller": ["caller(?:id)?(?:num|number)?"],
}
LAYOUTS = (HISTORY, FORECAST, LOG, BANK, QUEUE_LOG)
