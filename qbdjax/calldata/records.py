"""A table of call data whose columns are known by field, with only the rows that hold data."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from qbdjax.calldata.headers.matching import (
    columns_named,
    find_fields,
    fitting_columns,
    read_header,
)
from qbdjax.calldata.headers.spellings import DATES, Layout
from qbdjax.calldata.options import is_like
from qbdjax.calldata.reading import Reader, Refusal
from qbdjax.calldata.refusals import lacking
from qbdjax.errors import InputError
from qbdjax.tables.cells import is_missing
from qbdjax.tables.columns import Column, listed, quoted
from qbdjax.tables.delimited import Table
from qbdjax.tables.moments import Moments, read_moments, split_moment
from qbdjax.tables.shapes import holds_dates, holds_stamps
from qbdjax.tables.workbooks import UNSAVED

STRAY = 0.01  # the share of rows that may contradict the others, and a single row always may
_TOTAL = re.compile(
    r"\W*(?:(?:grand|sub|daily|day|report|queue)\W?)?"
    r"(?:totals?|totale|totaal|summary|sum|summe|gesamt\w*|average|avg|overall|"
    r"totaux|totales|totali|suma|somme|razem|итого|всего|合计|合計|总计|합계)"
    r"(?:\W*| (?:for|of) .*|\W+\d.*)|.*\d.* totals?\W*",
    re.I,
)
_GRAND_TOTAL = re.compile(r"\W*(?:(?:grand|report)\W?)?(?:tota\w+|sum\w*|gesamt\w*)\W*", re.I)
_DATE_OR_TIME = re.compile("date|time|day|hour|clock|^(?:of|at|on)$")
LEG_FLAGS = ["--column", "leg=HEADER", "--leg", "VALUE=queue", "--leg", "OTHER=agent"]
_CALCULATE = "Open the workbook in a spreadsheet program and save it, which stores the values."


def are_many(count: int, among: int, share: float = STRAY) -> bool:
    return count > max(1, share * among)


class Records:
    """The rows of one table. Every row that goes is counted by the `Reader`."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        reader: Reader,
        suits: Callable[[str, int], bool] = lambda field, number: True,
    ) -> None:
        self.table, self.layout, self.reader, self.source = table, layout, reader, table.source
        self.headers = table.names  # as in the file, however the table is reshaped
        for name in (name for name in table.names if name.startswith(UNSAVED)):
            raise InputError(f"{self.source}: the header has a {name}. {_CALCULATE}")
        self.given = reader.columns_of(layout)
        self.fields = find_fields(table.names, layout, self.given, self.source, suits)
        self.filters = {columns_named(x, table.names, self.source)[0]: x for x in reader.where}
        self.used: dict[tuple[int, str], str] = {}
        self.unused: dict[int, str] = {}  # why, where that is not plain
        self.call: np.ndarray | None = None  # the number of each row's call, if it may have several
        self.day_first = reader.day_first
        self.pair_dates()
        reader.unfinished = self._leave_open
        reader.rows_read += len(table) + table.empty_rows + len(table.titles)
        reader.drop(len(table.titles), "title")
        reader.drop(table.empty_rows, "empty row")

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, field: str) -> bool:
        return field in self.fields

    def column(self, field: str) -> Column:
        first, *others = (self.table.columns[number] for number in self.fields[field])
        if others:
            names = listed([column.name for column in (first, *others)])
            raise Refusal(
                f"{self.source}: {field} could be any of the columns {names}. Choose one with "
                f"--column {field}=HEADER, and if they have the same name, rename the others.",
                [["--column", f"{field}=HEADER"]],
            )
        return first

    def rewrite(self, field: str, column: Column) -> None:
        columns = list(self.table.columns)
        columns[self.fields[field][0]] = column
        self.table = replace(self.table, columns=columns)

    def moments(self, column: Column, *, clock_only: bool = False) -> Moments:
        """One column of dates settles the order of day and month for the next."""
        found = read_moments(column, self.day_first, clock_only=clock_only)
        self.day_first = found.day_first if self.day_first is None else self.day_first
        self.reader.found("day_first", found.day_first)
        return found

    def pair_dates(self) -> None:
        """A moment may have two columns, whose headers differ only in "date" and "time"."""
        columns = self.table.columns
        stems = [_stem(column.name) for column in columns]
        for field, date in DATES.items():
            if field not in self.layout:
                continue
            if field not in self.given:
                groups = fitting_columns(self.table.names, field, self.layout)
                days = {stems[n] for group in groups for n in group if holds_dates(columns[n])}
                own = self.fields.get(field, [])
                # A log's "QueuedTime" may be a duration.
                if field == "arrival" or any(holds_dates(columns[n]) for n in own) or not own:
                    taken = {n for x, each in self.fields.items() if x != field for n in each}
                    alike = [n for n, stem in enumerate(stems) if stem and stem in days]
                    for group in (own, alike, *groups * bool(own)):
                        free = [n for n in group if n not in taken and not holds_dates(columns[n])]
                        if times := [n for n in free if _holds_times(columns[n], n in alike)]:
                            self.fields[field] = times
                            break
            if (
                date in self.layout.keys() - self.given
                and len(own := self.fields.get(field, [])) == 1
            ):
                alike = [n for n, stem in enumerate(stems) if stem == stems[own[0]] and n != own[0]]
                if dates := [n for n in alike if holds_dates(columns[n])]:
                    self.fields[date] = dates

    def require(self, kind: str, *needs: tuple[str, ...]) -> None:
        """Raise unless one field of each need is there. The first of each is the usual one."""
        if absent := [need[0] for need in needs if not any(field in self for field in need)]:
            raise lacking(self.table, self.headers, self.fields, kind, absent)

    def took(self, field: str, how: str = "") -> None:
        """Record that the field's column was used, and in what unit or way."""
        key = self.fields[field][0], field
        self.used[key] = how or self.used.get(key, "")

    def free_columns(self) -> list[int]:
        """Those that nothing was read from, and that no filter names."""
        taken = {*self.filters, *(number for number, _ in self.used)}
        return [n for n, name in enumerate(self.table.names) if name and n not in taken]

    def close(self) -> None:
        """Hand the account of the columns to the reader, in their order."""
        for number, name in enumerate(self.table.names):
            uses = {field: how for (n, field), how in self.used.items() if n == number}
            if uses or name:
                for field, how in (uses or {"": self.unused.get(number, "")}).items():
                    self.reader.took(name or f"(column {number + 1})", field, how)
        self._recognised({field for _, field in self.used})
        self.reader.unfinished = None

    def _leave_open(self) -> None:
        """Record what is known of a refused table. Only cells can choose a service level."""
        unsure = {"service_level", "answer_within"} - {field for _, field in self.used}
        unsure = (unsure | {x for x, each in self.fields.items() if each[1:]}) - {
            *self.reader.columns
        }
        self._recognised({*self.fields} - unsure)
        for field in (x for x in self.fields if x in unsure - {"answer_within"}):
            self.reader.recognised["columns", field] = None
            self.reader.candidates[field] = listed(
                [self.table.names[n] for n in self.fields[field]]
            )

    def _recognised(self, fields: set[str]) -> None:
        for field in (x for x in self.layout if x in fields and len(self.fields.get(x, ())) == 1):
            number, name = self.fields[field][0], self.column(field).name
            if name in self.headers:
                is_own = name and self.headers.count(name) == 1
                self.reader.found("columns", name if is_own else f"(column {number + 1})", field)

    def drop(self, rows: np.ndarray, reason: str) -> None:
        if rows.any():
            self.reader.drop(rows.sum(), reason)
            self.table = self.table.take(~rows)
            self.call = None if self.call is None else self.call[~rows]

    def whole_calls(self, rows: np.ndarray) -> np.ndarray:
        """These rows, and the other rows of their calls."""
        return rows if self.call is None else np.isin(self.call, self.call[rows])

    def keep_data(self, when: str, *values: str) -> bool:
        """Drop all but the chosen rows of data, and say if any is left.

        ``when`` and ``values`` name the telling fields.
        """
        if not len(self):
            return False
        when = next(field for field in (when, "date", *values) if field in self)
        self.table = self.table.take(np.arange(len(self)))  # forgets the cells of empty rows
        name = self.column(when).name
        self.drop(self.column(when).map(name.__eq__, bool) & bool(name), "repeated header")
        labels = [self.column(field) for field in {when, "date", "queue"} if field in self]
        totals = np.any([_matches(x, _TOTAL) for x in (self.table.columns[0], *labels)], axis=0)
        self._check_total(totals, when)
        self.drop(totals, "totals")

        blank = [self.column(field).map(_is_empty, bool) for field in values if field in self]
        times, has_time = self.column(when), self.column(when).map(_has_digit, bool)
        is_remark = np.all(blank, axis=0)
        # An interval with nothing in it is spelt like the others. A remark has more words.
        usual = max(
            (_words(times.texts[n]) for n in times.codes[~is_remark & has_time][:200]), default=0
        )
        is_prose = times.take(is_remark).map(lambda text: _words(text) > usual, bool)
        is_remark[is_remark] = is_prose | ~has_time[is_remark]
        self.drop(is_remark, "remark or footer")
        short = pd.Series(self.table.short).groupby(self.table.files)
        is_cut = self._are_last() & (short.transform("sum") == 1) & (short.transform("size") > 1)
        self.drop(self.table.short & is_cut.to_numpy(bool), "last row cut short")
        if not self.table.separator:
            for column in (self.table.columns[numbers[0]] for numbers in self.fields.values()):
                for row in np.flatnonzero(column.map(lambda x: x.startswith(UNSAVED), bool))[:1]:
                    raise InputError(f"{self.source} has a {column.cells()[row]}. {_CALCULATE}")

        self._fill_down(when)
        self.keep_where()
        if when not in values:
            self._drop_timeless(when)
        self._keep_queue()
        return len(self) > 0

    def keep_where(self) -> None:
        for number, name in self.filters.items():
            column, (kept, left_out) = self.table.columns[number], self.reader.where[name]
            for value in (*kept, *left_out):
                is_seen = any(is_like(text, value) for text in column.texts)
                if value == "VALUE" and not is_seen:  # as in a message
                    raise InputError(f"--where: in place of VALUE, give one of {column.tally()}.")
                self.reader.is_seen[name, value] = is_seen or self.reader.is_seen.get(
                    (name, value), False
                )
            passes = self.whole_calls(_like(column, kept))
            passes &= ~self.whole_calls(_like(column, left_out))
            self.used[number, "where"] = ", ".join(
                [*map(quoted, kept), *(f"not {quoted(x)}" for x in left_out)]
            ).removeprefix("'*', ")
            others = column.take(~passes)
            if len(others.texts) > 6 or self.call is not None:
                self.drop(~passes, f"{column.name} is not as --where asks")
            else:  # by value, so that a misspelt one shows
                self.table = self.table.take(passes)
                for text, count in zip(others.texts, np.bincount(others.codes), strict=True):
                    self.reader.drop(count, f"{column.name} is {quoted(text)}")

    def _are_last(self) -> np.ndarray:
        """The last row of each file."""
        return np.diff(self.table.files, append=-1) != 0

    def _check_total(self, totals: np.ndarray, when: str) -> None:
        """Raise if a file's one total is not the sum of its rows, as when a page is missing."""
        field = next((x for x in ("offered", "calls") if len(self.fields.get(x, ())) == 1), None)
        if field is None or not totals.any() or self.column(field).name not in self.headers:
            return
        counts = self.column(field).map(lambda x: float(x) if x.isdecimal() else np.nan if x else 0)
        counts[~totals & ~self.column(when).map(_has_digit, bool)] = 0
        label, files = self.table.columns[0], self.table.files
        is_due = _matches(label, _GRAND_TOTAL) & (counts > 0)
        for number, name in self.filters.items():
            column, (kept, left_out) = self.table.columns[number], self.reader.where[name]
            is_due &= _like(column, kept) & ~_like(column, left_out)
        for row in np.flatnonzero(is_due):
            own = files == files[row]
            parts, whole = counts[own & ~totals].sum(), counts[row]
            # Twice the total is what days with their own sums give, and those are found later.
            is_off = min(abs(parts - whole), abs(parts / 2 - whole)) > 0.05 * whole + 2
            if is_off and (own & totals).sum() == 1:
                remedy = f"{label.name or '(column 1)'}!={label.texts[label.codes[row]]}"
                raise Refusal(
                    f"{label.place(int(row))}: the total of {quoted(self.column(field).name)} is "
                    f"{whole:,.0f}, but its rows add up to {parts:,.0f}. Export all the rows, or "
                    "if they are right, leave the total out with --where.",
                    [["--where", remedy]],
                )

    def _fill_down(self, when: str) -> None:
        """Give each row what it shares with the one above, before any row is chosen."""
        if len(self.fields.get("date", ())) == 1 and when != "date":
            self.rewrite("date", self.column("date").filled_down())
        if "queue" in self and not (names := self.column("queue")).map(bool, bool).all():
            is_merged = self.reader.merged_cells
            if is_merged is None:
                is_merged = not self.reader.kind and _is_merged(
                    names, self.column(when), "leg" in self.layout
                )
                self.reader.found("merged_cells", bool(is_merged))
            if is_merged:
                self.reader.note("An empty queue is that of the row above, as in merged cells.")
                self.rewrite("queue", names.filled_down())
        if self.reader.legs and "leg" in self.layout:
            call = np.cumsum(self.column(when).map(_has_digit, bool))
            if "call" in self:
                ids = self.column("call").filled_down()
                if len(np.unique(ids.codes)) < len(ids):  # or else it numbers the rows
                    self.took("call")
                    call = np.where(ids.map(is_missing, bool), -1 - call, ids.codes)
                    if _start_afresh(call, self.column(when).codes, self.table.files):
                        call += self.table.files << 33
            self.call = pd.factorize(call)[0]
            self.rewrite(when, self.column(when).filled_down())

    def _drop_timeless(self, when: str) -> None:
        """A file's last row may be a total with no label, and in a report so may each day's."""
        times, is_log = self.column(when), "leg" in self.layout
        rows = ~times.map(_has_digit, bool)
        if are_many((rows & ~self._are_last()).sum(), len(self), STRAY if is_log else 1 / 3):
            legs = (
                " If such a row continues the call above, as from a menu to a queue to an agent, "
                "name the column that says where it went, and what each of its values is."
            )
            raise Refusal(
                f"{times.place(int(rows.argmax()))}: {rows.sum():,} of {len(self):,} rows have no "
                f"time in {quoted(times.name)}.{legs * is_log} --where leaves such rows out.",
                [LEG_FLAGS] * is_log
                + [["--where", f"{times.name}!={times.cells()[rows.argmax()]}"]],
            )
        self.drop(rows, "no time")

    def _keep_queue(self) -> None:
        if "queue" not in self:
            if self.reader.queues and not self.reader.pools_all:
                raise InputError(
                    f"{self.source} has no column for the queue. Leave out --queue, or name the "
                    "column with --column queue=NAME."
                )
            return
        self.took("queue")
        names = self.column("queue").take(np.arange(len(self)))
        chosen = {"na", *self.reader.queues}  # NA may be North America
        texts = ["" if is_missing(x) and x.casefold() not in chosen else x for x in names.texts]
        names = replace(names, texts=texts)
        self.reader.see_queues(names.texts)
        is_named = self.whole_calls(names.map(bool, bool)) | (not self.reader.queues_seen)
        is_wanted = names.map(lambda x: bool(x) and self.reader.wants_queue(x), bool)
        is_wanted = self.whole_calls(is_wanted) | (not self.reader.queues_seen)
        self.drop(~is_named, "in no queue")
        self.drop(~is_wanted[is_named], "another queue")

    def queue_names(self) -> np.ndarray:
        return self.column("queue").map(str.casefold, object) if "queue" in self else np.array("")


def _stem(header: str) -> str:
    """What a header says besides "date" and "time"."""
    return "".join(sorted(_DATE_OR_TIME.sub("", word) for word in read_header(header).words))


def _holds_times(column: Column, has_date: bool) -> bool:
    """Beside its own date, 00:04:00 is a time of day and no duration."""
    return holds_stamps(column) or (has_date and any(x.count(":") == 2 for x in column.texts[:9]))


def _is_merged(names: Column, times: Column, is_log: bool) -> bool:
    """Whether the names head blocks of rows, and are not simply missing from some."""
    is_filled = names.map(bool, bool)
    filled = np.flatnonzero(is_filled)
    if not len(filled) or filled[0] or len(filled) > len(names) * 2 / 3:
        return False
    if ((np.diff(names.codes[filled]) == 0) & (np.diff(filled) == 1)).any():
        return False
    if not is_log:  # a queue has one row for a start
        return not ((np.diff(times.codes) == 0) & ~is_filled[1:]).any()
    # Each queue's calls start the day afresh. Calls in no queue stand in the order of time.
    clocks = times.take(np.column_stack([filled[1:] - 1, filled[1:]]).ravel()[:400])
    steps = np.diff(clocks.map(lambda text: split_moment(text)[1]))[::2]
    return not len(steps) or bool((steps < 0).mean() > 0.5)


def _start_afresh(calls: np.ndarray, times: np.ndarray, files: np.ndarray) -> bool:
    """Whether each file numbers its own calls. If not, a call may run on into the next file."""
    rows = pd.DataFrame({"call": calls, "time": times, "file": files})
    ids = rows.drop_duplicates(["call", "time"]).drop_duplicates(["call", "file"])
    firsts = ids.groupby("file")["call"].first()
    return bool(
        firsts.duplicated().any() or are_many(ids["call"].duplicated().sum(), len(ids), 0.1)
    )


def _like(column: Column, patterns: tuple[str, ...]) -> np.ndarray:
    return column.map(lambda text: any(is_like(text, each) for each in patterns), bool)


def _matches(column: Column, pattern: re.Pattern[str]) -> np.ndarray:
    # Most cells start and end with a digit, and need no search.
    return column.map(lambda x: not (x[:1] + x[-1:]).isdigit() and bool(pattern.fullmatch(x)), bool)


def _has_digit(text: str) -> bool:
    return text[:1].isdigit() or any(map(str.isdigit, text))


def _is_empty(text: str) -> bool:
    return not text[:1].isdigit() and is_missing(text)


def _words(text: str) -> int:
    return len(re.findall(r"[^\W\d]{3,}", text))
