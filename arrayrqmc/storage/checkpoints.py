"""A file that a run adds to as it goes, and from which the same call resumes.

It is JSON Lines. After the header, which identifies the run, each line has a `kind`:

    interpreted   why the model is not compiled, if it proved wrong when it was
    pilot         what the pilot found
    size          n, and the replications that a tolerance starts with
    replications  the records of some more of them, in order

Version 2 adds to the pilot its steering, a V that is a network or a table, the scales of payoffs
and a sort key. A time to failure has two problems, so the lines of its cycle length also have a
`part`.
"""

import contextlib
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.native.versions import versions
from arrayrqmc.pilots import PilotResult
from arrayrqmc.splitting import Records
from arrayrqmc.storage import encoding
from arrayrqmc.storage.drafts import DraftFile
from arrayrqmc.storage.files import sync_directory
from arrayrqmc.storage.fingerprint import matches
from arrayrqmc.storage.journal import Journal, open_journal

_FORMAT, _VERSION = "arrayrqmc checkpoint", 2
_OPENING = json.dumps({"format": _FORMAT})[:-1].encode()
CYCLE_LENGTH = "cycle length"  # the name of that part, and of its identity
_INTERVAL = 1.0  # seconds between writes of replications, since each one waits for the disk


class Size(NamedTuple):
    """The size that a run was given. Its pilot's steps include those spent on finding the size."""

    n: int
    replications: int
    pilot_steps: int


class Track:
    """The pilot and the replications of one problem."""

    def __init__(self, journal: Journal, part: str | None) -> None:
        self.pilot: PilotResult | None = None
        self.pilot_warnings: list[str] = []
        self.parts: list[Records] = []
        self.seconds = 0.0
        self._journal, self._label = journal, {"part": part} if part else {}
        self._count = 0  # of the replications in the journal
        self._unsaved: list[Records] = []
        self._saved_at = time.perf_counter()

    def take(self, entry: dict[str, Any]) -> None:
        if entry["kind"] == "pilot":
            self.pilot = encoding.unpack_pilot(entry["tuning"], entry["steps"], entry["seconds"])
            self.pilot_warnings = entry["warnings"]
            return
        if entry["first"] != self._count:
            raise ValueError("replications are missing before it")
        self.parts.append(encoding.unpack_records(entry["records"]))
        self._count += len(self.parts[-1].steps)
        self.seconds = entry["seconds"]

    def _write(self, **entry: Any) -> None:
        self._journal.append(json.dumps(entry | self._label))

    def add_pilot(self, found: PilotResult, warnings: list[Warning]) -> None:
        """Store the pilot's result, with the doubts that a resumed run could not raise again."""
        doubts = [str(each) for each in warnings if isinstance(each, ReliabilityWarning)]
        costs = {"steps": found.steps, "seconds": found.seconds}
        self._write(kind="pilot", tuning=encoding.pack_pilot(found), **costs, warnings=doubts)

    def add(self, part: Records, seconds: float) -> None:
        """Take the next replications, and the time spent on all so far."""
        self._unsaved.append(part)
        self.seconds = seconds

    def save(self, now: bool = False) -> None:
        """Write the replications that have been added, if it is time to."""
        due = now or time.perf_counter() >= self._saved_at + _INTERVAL
        if not due:
            return
        if self._unsaved or self._journal.failure:
            self._saved_at = time.perf_counter()
        if self._unsaved:
            records, self._unsaved = Records.join(self._unsaved), []
            first, self._count = self._count, self._count + len(records.steps)
            packed = encoding.pack_records(records)
            self._write(kind="replications", first=first, seconds=self.seconds, records=packed)
        else:
            self._journal.flush()


class Checkpoint:
    """What an open checkpoint held. Nothing is written until `claim` has accepted the run."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.distrust: str | None = None
        self.size: Size | None = None
        self.tracks = {part: Track(journal, part) for part in (None, CYCLE_LENGTH)}
        self._header: dict[str, Any] = {}
        self._read(str(journal.path))

    def method(self, part: str | None) -> str | None:
        """The name of the class of the method that the run began with."""
        identity = self._header.get("identity", {})
        stored = identity.get(part, {}) if part else identity
        name: str | None = stored.get("method", {}).get("options", {}).get("kind")
        return name

    @property
    def seed(self) -> int | None:
        return int(self._header["seed"]) if self._header else None

    @property
    def n(self) -> int | None:
        """The n that was settled on, or else the one that was asked for."""
        return self.size.n if self.size else self._header.get("n")

    def _read(self, path: str) -> None:
        if (lines := self.journal.read(_OPENING)) is None:
            raise ValueError(f"{path!r} is not an {_FORMAT}; choose another path")
        for number, line in enumerate(lines, 1):
            try:
                entry = json.loads(line)
                if number > 1:
                    self._take(entry)
            except (ValueError, LookupError, TypeError) as error:
                raise ValueError(
                    f"line {number} of the checkpoint {path!r} is damaged ({error}); "
                    "delete the lines from there on, to resume from the rest"
                ) from None
            if number == 1:
                encoding.check_format(entry, _FORMAT, _VERSION, path)
                if not {"seed", "identity"} <= entry.keys():
                    raise ValueError(f"the first line of the checkpoint {path!r} is damaged")
                self._header = entry

    def _take(self, entry: dict[str, Any]) -> None:
        match entry["kind"]:
            case "interpreted":
                self.distrust = entry["reason"]
            case "size":
                self.size = Size(entry["n"], entry["replications"], entry["pilot_steps"])
            case "pilot" | "replications":
                self.tracks[entry.get("part")].take(entry)

    def _write(self, **entry: Any) -> None:
        self.journal.append(json.dumps(entry))

    def claim(
        self, seed: int, n: int | None, identity: dict[str, Any], distrust: str | None
    ) -> None:
        """Begin a new file, or check that a stored one is of this very run."""
        if self._header:
            self._check(seed, n, identity)
        else:
            self._header = {"seed": str(seed), "n": n, "identity": identity}
            self._write(format=_FORMAT, version=_VERSION, **self._header, versions=versions())
            sync_directory(self.journal.path.parent)
        if distrust and not self.distrust:
            self._write(kind="interpreted", reason=distrust)
            self.distrust = distrust

    def _check(self, seed: int, n: int | None, identity: dict[str, Any]) -> None:
        stored = self._header["identity"]
        if stored.keys() == identity.keys():
            differences = [name for name in identity if not matches(stored[name], identity[name])]
        else:
            differences = [f"call ({'time_to_failure' if CYCLE_LENGTH in stored else 'estimate'})"]
        if seed != self.seed:
            differences.append(f"seed ({self.seed})")
        if n and self.n and n != self.n:
            differences.append(f"n ({self.n})")
        if differences:
            raise ValueError(
                f"the checkpoint {str(self.journal.path)!r} is of another "
                f"{' and '.join(differences)}; repeat the call that made it, or choose another path"
            )

    def drafts(self, part: str | None, job: object, failed: Callable[[OSError], None]) -> DraftFile:
        """The place for the rounds of a pilot, which works in proportion to its `job`."""
        path, header = self.journal.path, self._header
        run = json.dumps([header["seed"], header["identity"]]), part, job, self.distrust
        return DraftFile(path.with_name(f"{path.name}.pilot-round"), run, failed)

    def add_size(self, size: Size) -> None:
        n, replications, pilot_steps = size
        self._write(kind="size", n=n, replications=replications, pilot_steps=pilot_steps)


@contextlib.contextmanager
def open_checkpoint(name: "str | os.PathLike[str]") -> Iterator[Checkpoint]:
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path, not {name!r}")
    with open_journal(Path(name).expanduser().resolve()) as journal:
        checkpoint = Checkpoint(journal)
        try:
            yield checkpoint
        finally:
            for track in checkpoint.tracks.values():
                track.save(now=True)
