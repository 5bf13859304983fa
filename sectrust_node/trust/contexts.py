"""An engine's ledgers, one for each context, and what they share.

A context is *claimed* once this peer records or picks in it, and is then never dropped. One that
only reports have named is *overheard*. The two kinds have separate bounds, so no report can take
the place of a claimed context.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from random import Random

from sectrust_node.common.errors import InputError
from sectrust_node.common.options import split_spec
from sectrust_node.trust.bans import MAX_BANS, Bans
from sectrust_node.trust.conversion import convert
from sectrust_node.trust.ledger import Ledger, UnknownLedger
from sectrust_node.trust.model import AnyModel
from sectrust_node.trust.models import find_model
from sectrust_node.trust.snapshot import (
    DamageError,
    Part,
    State,
    Tables,
    read_state,
    write_context,
    write_end,
)
from sectrust_node.trust.values import FullError, check_context, check_name
from sectrust_node.trust.watches import Watches

MAX_CONTEXTS = 64  # claimed, besides the default one: contexts are kinds of service, not items
MAX_OVERHEARD = 16  # each has a sixteenth of the room for reports, so all have one context's worth
_MAX_CLOCK_S = 1e17  # keeps every age within what a report may hold


class Contexts:
    """The whole state of an engine. Other packages reach it through any of its ledgers."""

    def __init__(
        self,
        me: str,
        model: str,
        params: Mapping[str, object] | None,
        clock: Callable[[], float],
        seed: int | None,
    ) -> None:
        self._model_type = find_model(model)
        self._params, self._seed = self._model_type.parameters.parse(params), seed
        self.me, self.model_name, self.rng = me, split_spec(model)[0], Random(seed)
        self.bans = Bans()
        self.concealed: set[str] = set()
        self.trusted: frozenset[str] = frozenset()
        self.admits: Callable[[str], bool] = lambda issuer: True
        self.reports_heard = 0
        self.rulings = 0  # changes to the bans, the trusted and the admitted
        self._clock = clock
        self._clock_offset_s = 0.0  # lets a restored engine continue its saved timeline
        self._last_time = 0.0
        self._quiet_until = _MAX_CLOCK_S  # no ban ends before this
        self.default = Ledger(self, None, self._new_model())
        self.watches = Watches(self.default)
        self._claimed: dict[str, Ledger] = {}
        self._overheard: dict[str, Ledger] = {}  # the latest to get a report last

    def check_model(self, model: str | None, params: Mapping[str, object] | None) -> None:
        """Raise InputError unless the model and each of the parameters, if given, are in use."""
        name, named = (self.model_name, {}) if model is None else split_spec(model)
        if name != self.model_name:
            raise InputError(f"model is {name!r}, but the engine runs {self.model_name!r}")
        self._model_type.parameters.parse(params)
        given = {**named, **(params or {})}
        wanted = self._model_type.parameters.parse({**vars(self._params), **given})
        for key in given:
            if (value := getattr(wanted, key)) != (actual := getattr(self._params, key)):
                raise InputError(f"the parameter {key} is {value}, but the engine's is {actual}")

    def now(self) -> float:
        """Return the time, having lifted the bans that ended by then."""
        now = float(self._clock()) + self._clock_offset_s
        if -_MAX_CLOCK_S < now < self._quiet_until:
            self._last_time = now
        elif math.fabs(now) < _MAX_CLOCK_S:  # time stands still while the clock is broken
            self._last_time = now
            self._apply_rulings(self.bans.expire(now))
        return self._last_time

    # Finding a context's ledger

    def __iter__(self) -> Iterator[Ledger]:
        return iter([self.default, *self._claimed.values(), *self._overheard.values()])

    def for_reading(self, context: str | None) -> Ledger:
        if context is None:
            return self.default
        check_context(context)
        known = self._claimed.get(context) or self._overheard.get(context)
        return known or UnknownLedger(self, context, self._empty_model)

    def for_writing(self, context: str | None) -> Ledger:
        if context is None:
            return self.default
        check_context(context)
        if context not in self._claimed:
            self.check_room([context])
            overheard = self._overheard.pop(context, None)
            self._claimed[context] = overheard or self._new_ledger(context)
            for ledger in self._claimed.values():
                ledger.model.share_room(min(len(self._claimed), MAX_OVERHEARD))
        return self._claimed[context]

    def for_hearing(self, context: str | None, issuer: str) -> Ledger | None:
        """Return where to file a report, or None if its context gets no place."""
        if context is None:
            return self.default
        if context in self._claimed:
            return self._claimed[context]
        ledger = self._overheard.pop(context, None)
        if ledger is None and not self._make_room(issuer):
            return None
        self._overheard[context] = ledger or self._new_ledger(context)
        return self._overheard[context]

    def has_place_for(self, context: str | None) -> bool:
        """Return whether a report of this context can be filed without dropping another context."""
        held = context is None or context in self._claimed or context in self._overheard
        return held or len(self._overheard) < MAX_OVERHEARD

    def check_room(self, contexts: Iterable[str | None]) -> None:
        """Raise FullError unless all of these can be claimed."""
        if len({*self._claimed, *contexts} - {None}) > MAX_CONTEXTS:
            raise FullError(f"at most {MAX_CONTEXTS} contexts can be used besides the default one")

    def _make_room(self, issuer: str) -> bool:
        """Drop the stalest overheard context. Only the trusted displace the trusted."""
        if len(self._overheard) < MAX_OVERHEARD:
            return True
        if issuer in self.bans.ends:
            return False
        spare = [
            context
            for context, ledger in self._overheard.items()
            if ledger.reports.reports.keys().isdisjoint(self.trusted)
        ]
        if not spare and issuer not in self.trusted:
            return False
        del self._overheard[next(iter(spare or self._overheard))]
        return True

    def _new_ledger(self, context: str) -> Ledger:
        model = self._new_model()
        model.share_room(MAX_OVERHEARD)
        return Ledger(self, context, model)

    def _new_model(self) -> AnyModel:
        model = self._model_type(self.me, self._params, Random(self._seed))
        model.set_trusted(self.trusted, self._last_time)
        return model

    @cached_property
    def _empty_model(self) -> AnyModel:
        return self._new_model()

    @cached_property
    def first_trust(self) -> float:
        return self._empty_model.score("", 0.0).trust

    # What the operator decides

    def ban(self, subject: str, for_s: float) -> None:
        self.bans.add(subject, self.now() + for_s)
        self._apply_rulings([subject])

    def unban(self, subject: str) -> None:
        self.now()
        if self.bans.remove(subject):
            self._apply_rulings([subject])

    def add_trusted(self, names: Iterable[str]) -> None:
        if isinstance(names, str | bytes) or not isinstance(names, Iterable):
            raise InputError(f"trusted must be a list of names, not {names!r:.60}")
        names = list(names)
        for name in names:
            check_name(name)
        if added := set(names) - self.trusted - {self.me}:
            self.trusted |= added
            self.rulings += 1
            now = self.now()
            for model in self._empty_model, *(ledger.model for ledger in self):
                model.set_trusted(self.trusted, now)

    def admit_only(self, admits: Callable[[str], bool]) -> None:
        self.admits = admits
        self.now()
        if issuers := self._issuers():
            self._apply_rulings(issuers)

    def _issuers(self) -> list[str]:
        return list(dict.fromkeys(issuer for ledger in self for issuer in ledger.model.issuers()))

    def _apply_rulings(self, issuers: Iterable[str]) -> None:
        """Withhold or reinstate each issuer's reports, in every context."""
        self.rulings += 1
        self._quiet_until = min(_MAX_CLOCK_S, self.bans.next_end)
        models = [ledger.model for ledger in self]
        for issuer in issuers:
            heeded = issuer not in self.bans.ends and self.admits(issuer)
            for model in models:
                if heeded:
                    model.reinstate(issuer, self._last_time)
                else:
                    model.withhold(issuer)

    # Saving

    @property
    def changes(self) -> int:
        """A snapshot is up to date while this stays the same."""
        revisions = sum(ledger.revision for ledger in (self.default, *self._claimed.values()))
        return revisions + self.reports_heard + self.rulings

    def snapshot(self) -> Iterator[Part]:
        """Yield the state in parts. Encode each before the next change: it shares lists."""
        yield {"part": "engine", "me": self.me, "model": self.model_name}
        for ledger in self:
            yield from write_context(ledger.context, ledger.model)
        # Last, so that no row is newer than the time, or than the wish to conceal it.
        now = self.now()
        yield write_end(self.default.model, self.concealed, self.bans.ends, now)

    def restore(self, parts: Iterable[Part], down_s: float) -> str:
        """Fill an unused engine from a snapshot that is `down_s` seconds old.

        Returns the name of the model that made it. Another model's tables are converted.
        Raises DamageError, or InputError if it is another peer's, and changes nothing.
        """
        if self.reports_heard or self.bans.ends or any(ledger.revision for ledger in self):
            raise InputError("it cannot be loaded into an engine that has already been used")
        saved = read_state(self.default.model, self.model_name, parts, down_s)
        if len(saved.bans) > MAX_BANS:
            raise DamageError("it has too many bans")
        if saved.model != self.model_name:
            tables = {x: convert(old, self._new_model()) for x, old in saved.tables.items()}
            saved = saved._replace(tables=tables)
        self._adopt(saved)
        self._clock_offset_s = saved.time - float(self._clock())
        return saved.model

    def inherit(self, other: "Contexts") -> None:
        """Take over what another engine of the same model has learned, as after a change of key."""
        now = other.now()
        tables = {ledger.context: Tables.of(ledger.model) for ledger in other}
        self._adopt(State(other.model_name, tables, other.concealed, other.bans.ends, now))
        self._clock_offset_s = other._clock_offset_s

    def _adopt(self, state: State) -> None:
        self.check_room(context for context, tables in state.tables.items() if tables.partners)
        self._last_time = state.time
        self.concealed.update(state.concealed)
        for subject, end in state.bans.items():
            if end > state.time:
                self.bans.add(subject, end)
        for context, tables in state.tables.items():
            if context is None or tables.partners or context in self._claimed:
                ledger = self.for_writing(context)
            elif tables.store.reports or tables.withheld.reports:
                # A context that was claimed but has no outcome comes back as overheard.
                ledger = self._overheard[context] = self._new_ledger(context)
            else:
                continue
            ledger.adopt(tables, state.time)
        while len(self._overheard) > MAX_OVERHEARD:
            del self._overheard[next(reversed(self._overheard))]
        self._apply_rulings(self._issuers())
