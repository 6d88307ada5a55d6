package ftmp

// tenure is a member's time in the group up to an exclusion.
type tenure struct {
	over      bool
	delivered uint64 // when it ended, the number of the last of its own messages that it had delivered
}

// receipt stands for one message that this member has sent.
type receipt struct {
	tenure *tenure
	number uint64
}

// endTenure puts every message that is not yet delivered in doubt, and returns how many there are.
func (p *Participant) endTenure() (inDoubt int) {
	*p.tenure = tenure{over: true, delivered: p.settled}
	inDoubt = int(p.sent - p.settled)
	p.tenure, p.settled = &tenure{}, p.sent
	return inDoubt
}
