"""An unused column may show that some rows are no calls to the queue, such as chats or dialling."""

import re

import numpy as np

from qbdjax.calldata.headers.glossary import in_english
from qbdjax.calldata.headers.matching import read_header
from qbdjax.calldata.reading import Refusal
from qbdjax.calldata.records import STRAY, Records, are_many
from qbdjax.tables.cells import is_missing
from qbdjax.tables.columns import Column, listed, quoted
from qbdjax.tables.heading import is_figure
from qbdjax.tables.shapes import yes_or_no

_MOST_KINDS, _ENOUGH = 40, 20
_OF_CALL = "(?:calls?|contact|interaction|conversation|session|segment|leg|record|initial)?"
_CHANNEL = re.compile(
    f"{_OF_CALL}(?:direction|medi(?:a|um)|channel|kanal|canal)(?:type)?(?:name|id)?"
)
_TYPE = re.compile(f"{_OF_CALL}(?:type|kind|typ|tipo|art)(?:of)?{_OF_CALL}|initiationmethod")
_FLAG = re.compile(
    "(?:is)?(?:(?:in|out)bound|outgoing|internal|voicemail|"
    "(?:after|outof|(?:with)?in|outside)?(?:business|opening|office)hours|(?:after|outof)hours)"
    "(?:call)?(?:flag|yn)?"
)
_DIRECTIONS = [{"in", "out"}, {"i", "o"}, {"ib", "ob"}]
_WHY = re.compile(
    "(?:miss|abandon|lost|unansw|end|disconn|hang|termin|releas|exit|fail).*(?:reason|cause|type)"
)
_OTHER_WORK = re.compile(
    r"\b(?:outbound|outgoing|(?:web)?chat|e ?mail|sms|whatsapp|(?:auto)?dial(?:l?er)?|predictive)\b"
    r"|^(?:messag(?:es?|ing)|(?:from )?internal)$"
)
_CALLS = re.compile(r"\b(?:inbound|incoming|voice|phone|calls?|ext queues)\b")
_QUEUE = re.compile(r"\bqueue\b|^q\b")
_MENU = re.compile(r"^(?:ivr|menu|auto ?attendant|digital receptionist)\b")
_PHONE = re.compile(r"^ext(?:ension)?\b")
_NO_QUEUE = re.compile(
    r"\b(?:ivr|menu|voicemail|closed|holiday|(?:after|out of|outside)\b.*hours)\b"
)


def check_one_kind(
    records: Records, hung_up: np.ndarray | None = None, wait: np.ndarray | None = None
) -> None:
    """Raise if a column splits the rows into kinds. A log says which calls hung up, and when."""
    directions = {*records.fields.get("direction", ())} - {*records.filters}
    for number in sorted({*records.free_columns(), *directions}):
        column = records.table.columns[number]
        header = read_header(column.name)  # "media" is Spanish for a mean
        name = header.name if _CHANNEL.fullmatch(header.name) else "".join(header.words)
        if hung_up is not None and _FLAG.fullmatch(name):  # which may be empty for no
            is_set = column.map(lambda x: not is_missing(x) and yes_or_no(x) is not False, bool)
            is_split = STRAY < is_set.mean() < 1 - STRAY or (
                len(column.texts) < 4 and _differ(column)
            )
        elif len(column.texts) > _MOST_KINDS:
            continue
        elif hung_up is None or wait is None:
            is_split = _CHANNEL.fullmatch(name) and _differ(column) and _are_words(column)
        else:
            is_split = len(column.texts) > 1 and _splits_calls(column, name, hung_up, wait)
        tally = ""
        if _CHANNEL.fullmatch(name) or number in directions:  # each kind may have its own files
            kinds = {text.casefold() for text in column.texts if text.isalpha()}
            earlier = records.reader.row_kinds.setdefault(name, kinds)
            if kinds and earlier and not kinds & earlier:
                is_split, tally = True, f", and in other files {listed(sorted(earlier))}"
        if is_split:
            raise Refusal(
                f"{records.source}: the column {quoted(column.name)} splits the rows into kinds: "
                f"{column.tally()}{tally}. Only calls that asked for an agent in this queue should "
                "count. Name each kind to keep with = or to leave out with != in --where. If all "
                "count, keep * for any.",
                [["--where", column.name + test] for test in ("=VALUE", "!=VALUE", "=*")],
            )
        if hung_up is not None and not _WHY.search(name) and (kind := _never_lost(column, hung_up)):
            records.reader.note(
                f"Calls with {quoted(kind)} in {quoted(column.name)} never hang up, though others "
                "do. If they are not calls to this queue, leave them out with --where."
            )


def _never_lost(column: Column, hung_up: np.ndarray) -> str:
    """One of a few kinds, if chance cannot explain that it has no hang-ups."""
    counts, lost = np.bincount(column.codes), np.bincount(column.codes, hung_up)
    rate = lost.sum() / max(1, int(counts[lost > 0].sum()))
    odd = np.flatnonzero((lost == 0) & (counts * rate > 7))
    if not len(odd) or rate > 0.5 or len(counts) > 5 or any(map(is_missing, column.texts)):
        return ""  # or it tells how the calls ended
    return column.texts[odd[0]]


def _splits_calls(column: Column, name: str, hung_up: np.ndarray, wait: np.ndarray) -> bool:
    if _CHANNEL.fullmatch(name) or _TYPE.fullmatch(name):
        is_line = all("/" in text for text in column.texts if text)  # as in SIP/201
        return _differ(column) and not is_line and ("channel" not in name or _are_words(column))
    if not _are_words(column) and not (name.startswith(("miss", "abandon")) and _WHY.search(name)):
        return False
    words = column.map(lambda text: " ".join(in_english(text)), object)
    kinds = {*words}

    def having(pattern: re.Pattern[str]) -> np.ndarray:
        return np.isin(words, [kind for kind in kinds if pattern.search(kind)])

    # A topic such as "email problem" is no other work: a medium stands beside calls, or alone.
    if having(_CALLS).any() and STRAY < having(_OTHER_WORK).mean() < 1 - STRAY:
        return True
    if kinds & {"inbound", "incoming", "inbound call"} and _differ(column):
        return not all(re.search("inbound|incoming|^$", kind) for kind in kinds)
    if any(pair <= kinds for pair in _DIRECTIONS) and _differ(column):
        return True
    # The legs of calls: a queue beside a menu, or one that answers beside the agents' phones.
    if having(_QUEUE).any() and having(_MENU).mean() > STRAY:
        return True
    if having(_QUEUE)[~hung_up].any() and having(_PHONE).mean() > STRAY:
        return True
    outside = having(_NO_QUEUE)
    if are_many(outside.sum(), len(column)) and hung_up[outside].all():
        return True
    of_others = {*words[~hung_up]}
    says_why = _WHY.search(name) or (len(of_others) == 1 and re.search("reason|cause|detail", name))
    if (says_why or of_others == {""}) and hung_up.any():
        if _differ(column.take(hung_up)) and {*words[hung_up]} - of_others - {""}:
            return True
        if outside[hung_up].mean() > STRAY:
            return True
    # Calls that the centre dials never wait.
    counts, waiting = np.bincount(column.codes), np.bincount(column.codes, wait > 0)
    never = (waiting == 0) & (counts >= max(_ENOUGH, STRAY * len(column)))
    is_named = np.array([not is_missing(text) for text in column.texts[: len(counts)]])
    return bool((never & is_named).any() and waiting.sum() > counts[~never].sum() / 2)


def _are_words(column: Column) -> bool:
    texts = [text for text in column.texts if not is_missing(text)]
    return not all(is_figure(text) or yes_or_no(text) is not None for text in texts)


def _differ(column: Column) -> bool:
    """Whether more than a stray share of the filled cells are not the commonest one."""
    cells = column.map(str.casefold, object)[~column.map(is_missing, bool)]
    counts = np.unique(cells, return_counts=True)[1]
    return bool(counts.sum() - counts.max(initial=0) > STRAY * len(column))
