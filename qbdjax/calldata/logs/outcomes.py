"""How each call of a log ended: from a word, from yes or no, or from having an answer time."""

import numpy as np
import pandas as pd

from qbdjax.calldata.headers.glossary import in_english
from qbdjax.calldata.headers.matching import fitting_columns
from qbdjax.calldata.headers.spellings import LOG
from qbdjax.calldata.logs.calls import UNKNOWN, Outcome
from qbdjax.calldata.reading import Refusal
from qbdjax.calldata.records import Records, are_many
from qbdjax.errors import InputError, suggest
from qbdjax.tables.cells import is_missing
from qbdjax.tables.columns import Column, quoted, squashed
from qbdjax.tables.shapes import holds_flags, is_never, yes_or_no

_IGNORED, _UNKNOWN = -1, -2
_MEANINGS = {**{outcome.name.lower(): int(outcome) for outcome in Outcome}, "ignored": _IGNORED}
_WORDS = {
    "answered": "answer agent served handled connected completed complete",
    "abandoned": "abandon aband aban hang hangup hungup reneged",
    "blocked": "busy busysignal forcedbusy rejected queuefull full",
    "diverted": "timeout timedout overflow overflowed dequeued voicemail",
    "ignored": "phantom",
}
NO_TALK = "no talk"  # stands as a word for calls that seem answered, with no agent and no talk
_MOST_NAMED = 12


def read_outcomes(records: Records) -> np.ndarray:
    """The outcome of each row, once those that are no calls have been dropped."""
    if "outcome" in records:
        column = records.column("outcome")
        meant = [x for x in ("answered", "abandoned") if fitting_columns([column.name], x, LOG)]
        if not meant or not holds_flags(column) or _given(records).keys() - {squashed(NO_TALK)}:
            return _from_words(records)
        records.fields[meant[0]] = records.fields.pop("outcome")
    is_answered, hung_up = (_flags(records, field) for field in ("answered", "abandoned"))
    if is_answered is None and "answered_at" in records:
        is_answered = ~records.column("answered_at").map(is_never, bool)
        if "answered_date" in records:  # beside which 00:00:00 is midnight
            has_clock = records.column("answered_at").map(lambda text: ":" in text, bool)
            is_answered |= has_clock & ~records.column("answered_date").map(is_never, bool)
    if is_answered is None and hung_up is not None:
        is_answered = ~hung_up
    if hung_up is None:
        records.reader.note("A call that was not answered is taken to have hung up.")
        hung_up = np.ones(len(records), bool)
    unanswered = np.where(hung_up, Outcome.ABANDONED, Outcome.DIVERTED)
    return np.where(np.asarray(is_answered), Outcome.ANSWERED, unanswered).astype(np.int8)


def drop_undecided(records: Records) -> None:
    """Drop rows with neither yes nor no. Where only yes is ever written, an empty cell is no."""
    for field in ("answered", "abandoned"):
        if field in records and "outcome" not in records:
            column = records.column(field)
            if any(yes_or_no(text) is False for text in column.texts):
                records.drop(column.map(is_missing, bool), "no outcome")
            return


def settle_silent_calls(records: Records, calls: pd.DataFrame) -> pd.DataFrame:
    """Calls that count as answered, with no agent and no talk, may have ended in a menu."""
    is_answered, talks = calls["outcome"] == Outcome.ANSWERED, calls["handle_time"] > 0
    is_stated = any(field in records for field in ("outcome", "answered", "answered_at"))
    silent, lack = is_answered & ~talks, "no agent and no talk time"
    if "agent" in calls:
        nobody = calls["agent"] == UNKNOWN
        # An agent who never talks is a name such as IVR.
        silent &= nobody | ~talks.groupby(calls["agent"]).transform("any")
        if not is_stated and not nobody.all() and (is_answered & nobody & talks).any():
            silent, lack = silent | (is_answered & nobody), "no agent"  # the menu's time is no talk
    elif is_stated:
        silent &= (calls["handle_time"] == 0) | ~(calls["wait"] > 0)  # or it is only unknown
    meaning = _given(records).get(squashed(NO_TALK))
    if meaning is None and are_many(silent.sum(), len(calls)):
        raise Refusal(
            f"{records.table.columns[0].place(silent.idxmax())}: {silent.sum():,} of "
            f"{len(calls):,} calls would count as answered, but have {lack}. "
            f"Say what they are with --outcome, where the meaning is one of {', '.join(_MEANINGS)}."
            " Calls that ended in a menu should be ignored.",
            [["--outcome", f"{NO_TALK}=MEANING"]],
        )
    if meaning == _IGNORED:
        records.reader.drop(silent.sum(), "no agent and no talk")
        return calls[~silent]
    return (
        calls if meaning is None else calls.assign(outcome=calls["outcome"].mask(silent, meaning))
    )


def _given(records: Records) -> dict[str, int]:
    for meaning in (x for x in records.reader.outcomes.values() if x.lower() not in _MEANINGS):
        raise InputError(f"--outcome: {meaning!r} is no outcome. {suggest(meaning, _MEANINGS)}")
    return {squashed(word): _MEANINGS[x.lower()] for word, x in records.reader.outcomes.items()}


def _flags(records: Records, field: str) -> np.ndarray | None:
    if field not in records:
        return None
    column = records.column(field)
    column.refuse(
        column.map(lambda text: yes_or_no(text) is None and not is_missing(text), bool),
        "is neither yes nor no. Mend it, or name the column with --column outcome=NAME and its "
        "words with --outcome WORD=MEANING.",
    )
    records.took(field, "yes or no")
    return column.map(lambda text: bool(yes_or_no(text)), bool)


def _from_words(records: Records) -> np.ndarray:
    records.drop(records.column("outcome").map(lambda text: not text, bool), "no outcome")
    codes = {
        word: code for name, code in _MEANINGS.items() for word in (name, *_WORDS[name].split())
    }
    codes |= (given := _given(records))

    def code_of(text: str) -> int:
        return codes.get(squashed(text), codes.get("".join(in_english(text)) or "-", _UNKNOWN))

    column = records.column("outcome")
    found = column.map(code_of, np.int8)
    if (found == _UNKNOWN).any():
        raise _unknown(column.take(found == _UNKNOWN))
    records.took("outcome")
    meanings = {code: name for name, code in _MEANINGS.items()}
    for text in (text for text in column.texts if squashed(text) not in given):
        records.reader.found("outcomes", meanings[code_of(text)], text)
    records.drop(found == _IGNORED, "phantom or ignored outcome")
    return found[found != _IGNORED]


def _unknown(column: Column) -> Refusal:
    """``column`` holds only the unknown outcomes."""
    counts = np.bincount(column.codes)
    named = np.argsort(-counts, kind="stable")[:_MOST_NAMED]
    words = ", ".join(f"{quoted(column.texts[n])} ({counts[n]:,})" for n in named)
    more = f" and {len(counts) - len(named):,} more" * (len(counts) > len(named))
    return Refusal(
        f"{column.place(0)}, column {quoted(column.name)}: "
        f"{quoted(column.texts[0])} is not a known outcome. The unknown ones, with their calls, "
        f"are {words}{more}. Say what each means with --outcome WORD=MEANING, where the meaning is "
        f"one of {', '.join(_MEANINGS)}.",
        [[x for n in named for x in ("--outcome", f"{column.texts[n][:60]}=MEANING")]],
    )
