package ftmp

import "testing"

func TestABatchCountsItsNotices(t *testing.T) {
	var b Batch
	for _, r := range []run{{notice: &Event{}}, {}, {notice: &Event{}}} {
		b.push(r)
	}
	for _, want := range []int{2, 1, 1} {
		if b.notices != want {
			t.Errorf("%d notices are counted, want %d", b.notices, want)
		}
		b.pop()
	}
}

func TestOnlySuspendingTheMergeLetsStagedEventsPass(t *testing.T) {
	p := &Participant{processor: &Processor{}, stream: &stream{name: "m"}}
	p.staged.push(run{at: 7})
	if p.SetMerged(true); !p.stream.inbox.empty() {
		t.Error("an event has passed while the group is merged")
	}
	if p.SetMerged(false); p.stream.inbox.empty() || !p.staged.empty() {
		t.Error("an event is still staged after the merging was suspended")
	}
}
