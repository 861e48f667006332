"""How the subjects of a batch share a cluster."""

from types import SimpleNamespace

from emuinfer.results.batch import FAILED
from emuinfer.workflow.batches import workers


def test_a_subject_that_fails_only_beside_another_gets_its_result(monkeypatch):
    batches = []

    def run_together(scheduler, tasks):
        batches.append(tasks)
        for task in tasks:
            fails = "crashing" in tasks and task != "lucky"
            yield task, (task, SimpleNamespace(status=FAILED if fails else "good"))

    monkeypatch.setattr(workers, "_run_together", run_together)
    outcomes = workers.run_on_cluster(None, ["crashing", "victim", "lucky"])
    statuses = [(name, outcome.status) for name, outcome in outcomes]
    assert statuses == [("lucky", "good"), ("crashing", FAILED), ("victim", "good")]
    assert batches[1:] == [["crashing"], ["victim"]]
