import pickle
import subprocess
import tarfile
from pathlib import Path

import pytest

from trimtab import jobs
from trimtab.errors import TrimtabError
from trimtab.jobs.fleet import diagnose_many
from trimtab.logs import find_logs, read_log, write_table
from trimtab.model import load_model
from trimtab.simulation import parse_fault, simulate

ULOG = b"ULog\x01\x12\x35\x01" + bytes(8)


def lay_out(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Logs of `ins`, the longest first so that it is not the first to finish."""
    folder = tmp_path_factory.mktemp("fleet")
    for seed, (duration, faults) in enumerate(
        [(5000, ["gyro:bias=2e-5@2000"]), (300, []), (300, ["velocity:bias=0.5@100"]), (300, [])]
    ):
        faults = [parse_fault(text) for text in faults]
        log = simulate(load_model("ins"), duration, seed=seed, faults=faults).log
        write_table(log, folder / f"{seed}.csv")
    return sorted(folder.iterdir())


def test_a_folder_gives_logs_by_content_and_tables_only_on_request(tmp_path):
    logs = {"b/deep/renamed.dat": ULOG, "a.ULG": b"damaged"}
    passed_over = {"notes.txt": b"text", ".trash/old.ulg": ULOG, "b/._a.ulg": b"fork"}
    lay_out(tmp_path, logs | passed_over | {"c.csv": b"time,x\n"})
    found = [tmp_path / name for name in sorted(logs)]
    assert find_logs([tmp_path], tables=False) == found
    assert find_logs(["z.txt", tmp_path], tables=True) == [
        Path("z.txt"),
        *found,
        tmp_path / "c.csv",
    ]


@pytest.mark.parametrize("workers", [1, 2])
def test_results_are_those_of_each_log_alone_in_input_order(tables, workers):
    results = diagnose_many(tables, "ins", false_alarm=0.001, workers=workers)
    alone = [jobs.diagnose(read_log(path), "ins", false_alarm=0.001) for path in tables]
    assert [one.to_dict() for one in results] == [one.to_dict() for one in alone]
    assert [one.verdict for one in alone] == ["fault", "healthy", "fault", "healthy"]


@pytest.fixture
def processes(monkeypatch):
    """The processes that a fleet starts, which it now does as early as it can."""
    started, start = [], subprocess.Popen

    def record(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr("trimtab.jobs.local._WORTH_PROCESSES", 0.0)
    monkeypatch.setattr(subprocess, "Popen", record)
    return started


def test_processes_give_the_same_results_and_end_with_the_fleet(tables, processes):
    results = [one.to_dict() for one in diagnose_many([*tables, "absent"] * 3, "ins", workers=2)]
    assert results[:5] == results[10:]
    assert len(processes) == 2
    assert all(process.returncode is not None for process in processes)


def test_processes_read_the_members_of_an_archive(tables, tmp_path, processes):
    with tarfile.open(tmp_path / "logs.tgz", "w:gz") as archive:
        for number in range(8):
            archive.add(tables[1 + number % 2], f"{number}.csv")
    results = diagnose_many(tmp_path, "ins", workers=2)
    assert [(one.log, one.verdict) for one in results] == [
        (f"logs.tgz/{number}.csv", ("healthy", "fault")[number % 2]) for number in range(8)
    ]
    assert processes


def test_a_process_that_dies_costs_one_log(tables, processes):
    results, killed = [], False
    for result in diagnose_many(tables[1:2] * 24, "ins", workers=2):
        results.append(result)
        if processes and not killed:
            processes[0].kill()
            killed = True
    (lost,) = (one for one in results if one.verdict != "healthy")
    assert "its process ended" in lost.error


def test_an_unreadable_log_is_inconclusive_and_the_rest_go_on(tables):
    missing, readable = diagnose_many(["absent.csv", tables[1]], "ins")
    result = pickle.loads(pickle.dumps(missing)).to_dict()
    assert (result["verdict"], result["model"]) == ("inconclusive", "ins")
    assert result["error"].startswith("absent.csv: no such file")
    assert set(result) - set(readable.to_dict()) == {"error"}
    with pytest.raises(TrimtabError, match="diagnose_many keeps no estimate"):
        readable.estimate()


def test_logs_that_share_a_name_go_by_their_paths(tmp_path):
    lay_out(tmp_path, {"a/log.ulg": b"", "b/log.ulg": b"", "b/other.ulg": b""})
    names = [one.log for one in diagnose_many(tmp_path, workers=1)]
    assert names == [str(tmp_path / "a/log.ulg"), str(tmp_path / "b/log.ulg"), "other.ulg"]


def test_work_does_not_run_far_ahead_of_whoever_takes_the_results(tables, tmp_path):
    late = tmp_path / "late.csv"
    results = diagnose_many([*["absent.csv"] * 50, late], "ins", workers=2)
    for _ in range(30):
        next(results)
    late.write_bytes(tables[1].read_bytes())
    assert list(results)[-1].verdict == "healthy"


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"workers": 0}, "workers"), ({"false_alarm": 1.5}, "false_alarm"), ({"model": "inz"}, "ins")],
)
def test_bad_arguments_are_refused_at_the_call(options, cause):
    with pytest.raises(TrimtabError, match=cause):
        diagnose_many(["absent.ulg"], **options)


def test_a_log_that_is_already_read_is_refused_as_a_path(tables):
    log = read_log(tables[0])
    for paths in log, [log]:
        with pytest.raises(TrimtabError, match="expected files or folders, not a Log"):
            diagnose_many(paths, "ins")
