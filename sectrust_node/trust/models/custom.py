"""A user's own model: the public base class, and the adapter that makes it an internal `Model`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from random import Random
from traceback import walk_tb
from typing import Any, ClassVar

from sectrust_node.common.errors import InputError
from sectrust_node.common.options import AutoOptions
from sectrust_node.trust.model import OWN_TERMS, AnyModel, Model, Parameters, Partner, Recommender
from sectrust_node.trust.values import Opinion, Score

# Together with `max_reports`, these bound what a model can make a peer hold and save.
MAX_NOTES = 32  # numbers about one peer
MAX_NOTE_NAME = 64  # characters


class ModelError(InputError):
    """A user's model raised an exception or returned a value out of range."""


class TrustModel(AutoOptions):
    """Base of a user's own model, which is named as `module:Class`.

    Declare parameters with `setting`, define `trust`, and override `credibility` and `learn` as
    needed. Keep state with `remember`: attributes are neither bounded nor saved. If a hook raises
    or returns a value out of range, the engine's method raises a ValueError that names the hook.
    """

    _adapter: "_Adapter" = field(init=False, repr=False)

    # Hooks

    def trust(self, subject: str) -> float:
        """Return the trust in a subject, from 0 to 1.

        Args:
            subject: Any subject. It may be wholly unknown.
        """
        raise NotImplementedError

    def credibility(self, issuer: str) -> float:
        """Return how far an issuer is believed, from 0 to 1. At 0 it is no recommender.

        Args:
            issuer: Any peer, heard from or not.
        """
        return 1.0

    def learn(self, subject: str, outcome: float, value: float) -> None:
        """Take in the arguments of `TrustEngine.record`, before `experience` includes them.

        Args:
            subject: The other party.
            outcome: From 0 (bad) to 1 (good).
            value: How much the transaction mattered, in (0, 1].
        """

    # What hooks may call

    def experience(self, subject: str) -> Opinion | None:
        """Return this peer's mean outcome with a subject, or None before the first transaction.

        Args:
            subject: Any subject.
        """
        adapter = self._adapter
        return adapter.opinion(subject, adapter.now) if subject in adapter.partners else None

    def witnesses(self, subject: str) -> Mapping[str, Opinion]:
        """Return what others claim of a subject, by issuer, with ages as of now.

        Args:
            subject: Any subject. Banned issuers' claims are left out.
        """
        reports, now = self._adapter.witnesses(subject), self._adapter.now
        return {issuer: report.aged(subject, now) for issuer, report in reports.items()}

    def opinions(self, issuer: str) -> Mapping[str, Opinion]:
        """Return what an issuer's latest report claims, by subject, with ages as of now.

        Args:
            issuer: Any peer. The result is empty if it is banned or has not been heard.
        """
        report, now = self._adapter.store.reports.get(issuer), self._adapter.now
        return {subject: report.aged(subject, now) for subject in report.opinions} if report else {}

    def is_trusted(self, issuer: str) -> bool:
        """Return whether the operator has named an issuer as a trusted recommender.

        Args:
            issuer: Any peer.
        """
        return issuer in self._adapter.trusted

    def recall(self, peer: str, name: str, default: float = 0.0) -> float:
        """Return a number that `remember` kept.

        Args:
            peer: Whom it is about.
            name: What it was kept under.
            default: The result if there is none.
        """
        return self._adapter.notes(peer).get(name, default)

    def remember(self, peer: str, name: str, number: float) -> None:
        """Keep a number about a peer. It is bounded, saved and forgotten with the engine's state.

        Args:
            peer: Any subject or issuer.
            name: One of up to 32 for that peer, of up to 64 characters.
            number: A finite one.

        Raises:
            ValueError: Beyond those limits, or outside `learn`.
        """
        drafts = self._adapter.drafts
        if drafts is None:
            raise ValueError("only learn may call remember")
        if not (isinstance(peer, str) and isinstance(name, str) and len(name) <= MAX_NOTE_NAME):
            raise ValueError(
                f"remember takes a peer and a name of up to {MAX_NOTE_NAME} characters"
            )
        if not math.isfinite(number):
            raise ValueError(f"{name} must be a finite number, not {number!r}")
        notes = self._adapter.notes(peer) | {name: float(number)}
        if len(notes) > MAX_NOTES:
            raise ValueError(f"at most {MAX_NOTES} numbers can be remembered about one peer")
        drafts[peer] = notes


@dataclass(slots=True)
class _Notes(Recommender):
    notes: dict[str, float] = field(default_factory=dict)


class _Adapter(Model[Parameters, Partner, _Notes]):
    recommender_type = _Notes
    terms = OWN_TERMS
    name: ClassVar[str]
    user_type: ClassVar[type[TrustModel]]

    def __init__(self, me: str, params: Parameters, rng: Random) -> None:
        super().__init__(me, params, rng)
        self.now = 0.0  # the time of the running hook
        self.drafts: dict[str, dict[str, float]] | None = None  # notes that `learn` has written
        settings = {name: getattr(params, name) for name in self.user_type.rules()}
        self._user: TrustModel = self._call("__init__", lambda: self.user_type(**settings))
        self._user._adapter = self

    def score(self, subject: str, now: float) -> Score:
        own = (self.partners.get(subject) or Partner()).satisfaction
        return Score(self._ask("trust", subject, now), satisfaction=own, direct=own)

    def credibility(self, issuer: str, now: float) -> float:
        return self._ask("credibility", issuer, now)

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        """Notes are stored only once the hook has returned, so a failure changes nothing."""
        self.now, self.drafts = now, {}
        try:
            self._call("learn", self._user.learn, subject, outcome, value)
            for peer, notes in self.drafts.items():
                row = self.recommender(peer)
                row.notes, row.checks = notes, row.checks + 1
        finally:
            self.drafts = None
        super().learn(subject, outcome, value, now)

    def notes(self, peer: str) -> dict[str, float]:
        if self.drafts and peer in self.drafts:
            return self.drafts[peer]
        return self.recommenders[peer].notes if peer in self.recommenders else {}

    def _ask(self, hook: str, peer: str, now: float) -> float:
        self.now = now
        answer = self._call(hook, getattr(self._user, hook), peer)
        is_number = isinstance(answer, Real)
        if not (is_number and 0 <= answer <= 1):  # NaN fails every comparison
            raise ModelError(
                f"model {self.name}: {hook} returned {answer!r:.60}, not a number from 0 to 1"
            )
        return float(answer)

    def _call(self, hook: str, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except Exception as error:  # the user's code may raise anything
            where = ""  # commands show no traceback, so name the user's innermost line
            for frame, line in walk_tb(error.__traceback__):
                if frame.f_globals.get("__name__") == self.user_type.__module__:
                    where = f" at line {line}"
            cause = f"{type(error).__name__}{where}: {error}"
            raise ModelError(f"model {self.name}: {hook} raised {cause}") from error


def adapt(name: str, user_type: type[TrustModel]) -> type[AnyModel]:
    """Return the internal model for a user's class. Raises InputError if the class is unfit."""
    if user_type.trust is TrustModel.trust:
        raise InputError(f"model {name}: it must define trust(self, subject)")
    if taken := user_type.rules().keys() & {*dir(TrustModel), *Parameters.rules()}:
        raise InputError(f"model {name}: a parameter cannot be named {min(taken)}")

    class Checked(Parameters):
        def __post_init__(self) -> None:
            """Try the hooks once, so that a broken model is refused before any peer starts."""
            super().__post_init__()
            trial = Adapted("me", self, Random(0))
            trial.credibility("stranger", 0.0)
            trial.score("stranger", 0.0)
            trial.learn("stranger", 1.0, 1.0, 0.0)

    class Adapted(_Adapter):
        parameters = Checked.extended(user_type, {})

    Adapted.name, Adapted.user_type = name, user_type
    return Adapted
