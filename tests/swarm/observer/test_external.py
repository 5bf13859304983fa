"""Members that are the user's own program, and so never call the observer."""

from sectrust_node.swarm.observer.observer import Observer


def test_only_the_caller_says_whether_an_external_member_is_up():
    observer = Observer(lock_step=False)
    first = observer.enrol_external("a", "mine", malicious=False)
    first.record.up = False
    observer.mark_overdue()
    assert not first.record.up
    assert observer.enrol_external("b", "mine", malicious=False).record is not first.record
    assert observer.enrol_external("a", "mine", malicious=False) is first
    assert first.record.trust_row is None
