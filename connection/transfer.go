package connection

import (
	"encoding/binary"
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
)

// catchUp is how the replicas of a server pass on its state.
//
// In every view each says whether it has the state. One that lacks it joins all
// the server's groups, and picks one that has. The pick is ordered, so donor and
// joiner agree on its place: the donor takes its snapshot exactly there, and
// the joiner keeps every input after it.
type catchUp struct {
	maxBacklog int  // bytes ordered during a transfer, beyond which clients are held back
	admitted   bool // it has been in a view
	vouched    bool // the application has the state too, and not only the table
	lives      int  // counts its falls, so that a late word from the executor is known as such

	have, lack   []ftmp.ProcessorID // who has said so; lack only in this view
	offered      []carrier          // by the last to say that it has
	transfers    []*transfer        // that are under way, to any replica
	withheld     []withheld
	withheldSize int
	intake       intake
}

// restoration is a snapshot on its way to the application.
type restoration interface {
	write(chunk []byte)
	finish()
	abort()
}

// transfer is a snapshot on its way from one replica to another.
type transfer struct {
	id            transferID
	donor, joiner ftmp.ProcessorID
	backlog       int    // the bytes of inputs ordered since the pick
	stop          func() // if we are the donor
}

// withheld is a reply that waits for a transfer. Its client stops when its window is full.
type withheld struct {
	peer *peer
	record
}

// intake is this replica's own catching up.
type intake struct {
	attempt  uint64
	donor    ftmp.ProcessorID
	carriers []carrier // that we had merged before we picked
	transfer *transfer
	offset   uint64
	head     []byte // the start of the snapshot, until the table is whole
	table    table
	into     restoration // from then on
	backlog  []input
}

// inputCost is what a kept input takes besides its body.
const inputCost = 96

func (s *server) hasState() bool { return s.phase.Current() == serving && s.vouched }

// lost reports whether every voter has said that it lacks the state, and nobody that it has.
func (s *server) lost() bool {
	home := s.homePort()
	return home.up() && s.phase.Current() == lacking && len(s.have) == 0 && len(without(home.view.Voters, s.lack)) == 0
}

// throttled reports whether calls must wait for a transfer to end, so that its
// joiner's backlog stays bounded.
func (s *server) throttled() bool {
	for _, t := range s.transfers {
		if t.backlog >= s.maxBacklog {
			return true
		}
	}
	return false
}

// take applies an input, or keeps it until the snapshot is whole.
func (s *server) take(in *input) {
	for _, t := range s.transfers {
		t.backlog += len(in.body) + inputCost
	}
	switch s.phase.Current() {
	case serving:
		s.apply(in)
	case restoring:
		// Clients stop at the limit, and what they have on its way still comes. But
		// a replica that joined after the pick knows nothing of it, until we pick again.
		if s.intake.transfer.backlog > s.maxBacklog+len(s.homePort().view.Members)*(windowBytes+s.home.MaxMessage) {
			s.startOver()
			return
		}
		kept := *in
		kept.body = s.keep(in.body)
		s.intake.backlog = append(s.intake.backlog, kept)
	default:
	}
}

func (s *server) onView(p *port) {
	v := p.view
	if s.forming(p) {
		s.say(s.home.Name, &record{kind: kindJoined, number: s.table.move.id})
		return
	}
	if p.cfg.Name == s.home.Name {
		gone := func(id ftmp.ProcessorID) bool { return !slices.Contains(v.Members, id) }
		s.lack, s.have = nil, slices.DeleteFunc(s.have, gone)
		s.dropTransfers(func(t *transfer) bool { return gone(t.donor) || gone(t.joiner) })
		if gone(s.intake.donor) {
			s.giveUp()
		}
		if v.Number == 1 && !s.admitted {
			s.phase.Fire(found)
			s.vouched = true
			s.setReplicas(v.Members, nil)
		}
		s.admitted = true
		s.sayState()
	}
	s.take(&input{group: p.cfg.Name, view: v})
	s.pick()
}

// onBreak takes the news that we may miss what is ordered in a group.
func (s *server) onBreak(p *port) {
	if s.forming(p) {
		s.abortMove()
		return
	}
	if p.cfg.Name == s.home.Name && p.view == nil {
		s.have = nil
		s.dropTransfers(func(*transfer) bool { return true })
	}
	s.fallOut()
}

// fallOut gives up the state, and any that is on its way.
func (s *server) fallOut() {
	s.giveUp()
	s.dropTransfers(func(t *transfer) bool { return t.donor == s.id })
	if s.phase.Try(exclude) {
		s.offered, s.table = s.table.carriers, table{}
		s.vouched, s.lives = false, s.lives+1
		for _, c := range s.clients {
			c.reopen() // their calls may have counted on this replica alone
		}
	}
	for _, p := range s.ports {
		if p.stalled {
			s.setMerged(p, false)
		}
	}
	s.sayState()
}

func (s *server) sayState() {
	switch home := s.homePort(); {
	case home == nil || home.view == nil:
	case s.hasState():
		body := pack.Append(nil, func(c *pack.Codec) { carrierList(c, &s.table.carriers) })
		s.say(s.home.Name, &record{kind: kindHave, number: home.view.Number, body: body})
	case s.phase.Current() != serving:
		s.say(s.home.Name, &record{kind: kindLack, number: home.view.Number})
	}
}

func (s *server) onState(from ftmp.ProcessorID, r *record) {
	s.have, s.lack = without(s.have, one(from)), without(s.lack, one(from))
	if r.kind == kindHave {
		var offered []carrier
		if pack.Read(r.body, func(c *pack.Codec) { carrierList(c, &offered) }) && from != s.id {
			if s.have = append(s.have, from); s.phase.Current() == lacking {
				s.offered = offered
			}
		}
	} else {
		if home := s.homePort(); home.up() && r.number == home.view.Number { // or else it may have caught up since
			s.lack = append(s.lack, from)
		}
		s.dropTransfers(func(t *transfer) bool { return t.donor == from })
		if from == s.intake.donor {
			s.startOver()
		}
		if s.hasState() {
			s.sayState()
		}
	}
	s.pick()
}

// pick asks the replica that last said it has the state, if we need one and are in its groups.
func (s *server) pick() {
	unmerged := func(cfg ftmp.GroupConfig) bool {
		p := s.port(cfg.Name)
		return p == nil || !p.serves || !p.merged
	}
	if s.phase.Current() != lacking || len(s.have) == 0 || slices.ContainsFunc(s.groups(), unmerged) {
		return
	}
	s.phase.Fire(pickDonor)
	in := &s.intake
	in.attempt, in.donor, in.carriers = s.nonce(), s.have[len(s.have)-1], s.offered
	s.say(s.home.Name, &record{kind: kindPick, key: key(in.donor), number: in.attempt})
}

func (s *server) onPick(joiner ftmp.ProcessorID, r *record) {
	view, donor := s.homePort().view, ftmp.ProcessorID(r.key)
	s.dropTransfers(func(t *transfer) bool { return t.joiner == joiner })
	if view == nil || !slices.Contains(view.Members, donor) {
		return
	}
	t := &transfer{id: transferID(r.number), donor: donor, joiner: joiner}
	s.transfers = append(s.transfers, t)
	switch in := &s.intake; {
	case donor == s.id && s.phase.Current() == serving:
		t.stop = s.executor.donate(t.id, appendSection(nil, s.table.fields))
	case donor == s.id:
		s.sayState() // the joiner went by something that we said before an exclusion
	case joiner == s.id && r.number == in.attempt && s.phase.Current() == asking:
		s.phase.Fire(pickOrdered)
		in.transfer = t
	}
}

func (s *server) onSnapshot(r *record) {
	id, in := transferID(r.key), &s.intake
	if r.kind == kindEnd {
		s.dropTransfers(func(t *transfer) bool { return t.id == id })
	}
	if s.phase.Current() != restoring || id != in.transfer.id {
		return
	}
	switch {
	case r.number != in.offset || r.kind == kindEnd && in.into == nil:
		s.startOver()
	case r.kind == kindEnd:
		s.finishIntake()
	case in.into != nil:
		in.offset += uint64(len(r.body))
		in.into.write(r.body)
	default:
		in.offset += uint64(len(r.body))
		in.head = append(in.head, r.body...)
		s.takeTable()
	}
}

// takeTable reads the table once it is whole, and passes on what follows it.
func (s *server) takeTable() {
	in := &s.intake
	size, n := binary.Uvarint(in.head)
	if n == 0 || n > 0 && size <= maxTable && len(in.head)-n < int(size) {
		return
	}
	if n < 0 || size > maxTable || !pack.Read(in.head[n:][:size], in.table.fields) {
		s.stop(errBadSnapshot)
		s.arrange()
		return
	}
	if slices.ContainsFunc(in.table.carriers, func(c carrier) bool { return !slices.Contains(in.carriers, c) }) {
		s.startOver()
		return
	}
	life := s.lives
	in.into = s.executor.restore(func() {
		if life == s.lives && s.phase.Current() == serving {
			s.vouched = true
			s.sayState()
		}
	})
	in.into.write(in.head[n:][size:])
	in.head = nil
}

func (s *server) finishIntake() {
	in := s.intake
	in.into.finish()
	s.phase.Fire(restored)
	s.table, s.intake = in.table, intake{}
	for i := range in.backlog {
		s.apply(&in.backlog[i])
	}
}

// startOver abandons our catching up, if it has begun, and asks who has the state now.
func (s *server) startOver() {
	if s.phase.In(asking, restoring) {
		s.giveUp()
		s.have = nil
		s.sayState()
	}
}

func (s *server) giveUp() {
	if s.intake.into != nil {
		s.intake.into.abort()
	}
	s.phase.Try(loseDonor)
	s.intake = intake{}
}

func (s *server) dropTransfers(over func(*transfer) bool) {
	s.transfers = slices.DeleteFunc(s.transfers, func(t *transfer) bool {
		if over(t) && t.stop != nil {
			t.stop()
		}
		return over(t)
	})
	if !s.throttled() {
		s.releaseReplies()
	}
}

func (s *server) releaseReplies() {
	for i := range s.withheld {
		s.say(s.withheld[i].peer.at, &s.withheld[i].record)
	}
	s.withheld, s.withheldSize = nil, 0
}
