package sim

import (
	"errors"
	"fmt"

	"github.com/goftmp/go-ftmp/ftmp"
)

// maxHeld is the bytes of unfinished messages that all members together may have to hold.
const maxHeld = 2 << 30

// load adds up what a scenario sends, so that one which cannot fit in memory is refused before it runs.
type load struct {
	messages, bytes, deliveries, held int64
	largest                           [ftmp.MaxMembers]int64 // the most that one message of each sender makes the members hold
}

func (l *load) add(scenario *Scenario, s *step) error {
	if s.verb != verbSend && s.verb != verbReply {
		return nil
	}
	count, size := int64(max(s.count, 1)), int64(s.size)
	for rank := range s.who.Ranks() {
		var receivers int64
		for _, g := range scenario.plans() {
			if members := g.founders | g.joiners; members.Has(rank) && (s.group == "" || s.group == g.name) {
				receivers += int64(members.Len())
			}
		}
		l.messages, l.bytes, l.deliveries = l.messages+count, l.bytes+count*size, l.deliveries+count*receivers
		if more := size*receivers - l.largest[rank]; more > 0 {
			l.held, l.largest[rank] = l.held+more, size*receivers
		}
	}
	switch {
	case l.messages > 10*maxCount || l.bytes > maxBytes:
		return fmt.Errorf("a scenario sends at most %d messages and 1 GiB", 10*maxCount)
	case l.deliveries > maxTrace:
		return fmt.Errorf("a scenario has at most %d deliveries, which is its messages times the members that get each", maxTrace)
	case l.held > maxHeld:
		return errors.New("a scenario's members hold at most 2 GiB, which is each sender's largest message times the members that get it")
	}
	return nil
}
