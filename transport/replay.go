package transport

// replayWindow is how far behind the newest datagram another may still arrive.
// An older one is dropped like a replay, and repaired like any loss.
const replayWindow = 8192

// replayFilter remembers which of a session's counters have been accepted.
type replayFilter struct {
	next uint64                    // one past the highest
	seen [replayWindow / 64]uint64 // a bit for each counter, modulo the window
}

func (f *replayFilter) bit(counter uint64) (*uint64, uint64) {
	return &f.seen[counter/64%uint64(len(f.seen))], 1 << (counter % 64)
}

// fresh reports whether a counter can be accepted.
func (f *replayFilter) fresh(counter uint64) bool {
	if counter >= f.next {
		return true
	}
	word, bit := f.bit(counter)
	return f.next-counter <= replayWindow && *word&bit == 0
}

// accept records the fresh counter of a datagram that proved authentic.
func (f *replayFilter) accept(counter uint64) {
	if counter >= f.next && counter-f.next >= replayWindow {
		clear(f.seen[:])
		f.next = counter
	}
	for ; f.next < counter; f.next++ {
		word, bit := f.bit(f.next)
		*word &^= bit
	}
	word, bit := f.bit(counter)
	*word |= bit
	f.next = max(f.next, counter+1)
}
