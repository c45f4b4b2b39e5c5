"""What is done with each log of a fleet, wherever that runs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trimtab.detection.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.jobs.single import diagnose, model_name
from trimtab.logs import read_log
from trimtab.logs.archives import locate
from trimtab.model import Model
from trimtab.room import out_of_memory


@dataclass(frozen=True, eq=False, kw_only=True)
class Unreadable(Diagnosis):
    """The `inconclusive` result for a log that could not be diagnosed. `error` says why."""

    error: str

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"error": self.error}


@dataclass(frozen=True)
class Task:
    """The arguments of `diagnose` that a fleet's logs share."""

    model: Model | None
    false_alarm: float

    def diagnose(self, file: Path, name: str) -> Diagnosis:
        try:
            log = replace(read_log(file), name=name)
            found = diagnose(log, self.model, false_alarm=self.false_alarm)
            return replace(found, _stretches=())  # These are most of its size.
        except TrimtabError as error:
            return self.failure(file, name, str(error))
        except MemoryError as error:
            return self.failure(file, name, f"{file}: {out_of_memory(error)}")
        except (KeyboardInterrupt, SystemExit):
            raise
        # One log's bug must not stop the others, and a library's panic is no Exception.
        except BaseException as error:
            cause = f"{type(error).__name__}: {error}"
            return self.failure(file, name, f"{file}: Trimtab failed on this log ({cause})")

    def diagnose_from(self, folder: Path, file: Path, name: str) -> Diagnosis:
        """On a cluster's worker, which has a working folder of its own."""
        whole = folder / file
        if not locate(whole)[0].exists():
            hint = "each worker must find the logs at the same path as here"
            return self.failure(file, name, f"{file}: no such file on a worker; {hint}")
        result = self.diagnose(whole, name)
        if isinstance(result, Unreadable):
            return self.failure(file, name, result.error.replace(str(whole), str(file)))
        return result

    def failure(self, file: Path, name: str, error: str) -> Unreadable:
        return Unreadable(
            log=name,
            model=model_name(self.model),
            verdict="inconclusive",
            false_alarm=self.false_alarm,
            findings=(),
            checked=(),
            not_checked=(),
            warnings=(),
            summary=error.removeprefix(f"{file}: "),
            error=error,
        )
