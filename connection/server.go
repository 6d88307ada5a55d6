package connection

import (
	"errors"
	"net/netip"
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/internal/phase"
	"github.com/goftmp/go-ftmp/wire"
)

// executor runs a server replica's application. It queues all that it is given
// and does it in order, later: a handler may wait for a call of its own, whose
// reply comes by way of the machine.
type executor interface {
	// run has a job performed, and its answer passed to [server.answer].
	run(job)
	barrier(number uint64)
	// donate takes a snapshot, and sends it after the table until stopped.
	donate(id transferID, table []byte) (stop func())
	// restore replaces the state, and then calls done.
	restore(done func()) restoration

	// moved and stopped are news, and are not queued.
	moved(id uint64, err error)
	stopped(error)
}

// server is one replica of a server group. It turns what is ordered into jobs.
type server struct {
	*site
	executor executor
	home     ftmp.GroupConfig // its own processor group
	domain   netip.AddrPort
	phase    phase.Machine[serverPhase, trigger]
	table    table
	catchUp
	aborted uint64 // the move that we last gave up
	slab    []byte // where the data of jobs is put
}

// serve starts a replica. home is complete.
func (m *machine) serve(name Name, home ftmp.GroupConfig, domain netip.AddrPort, maxBacklog int, e executor) (*server, error) {
	site := m.site(name)
	if site.server != nil {
		return nil, site.inUse("serving")
	}
	s := &server{
		site: site, executor: e, home: home, domain: domain, phase: serverPhases.Start(),
		catchUp: catchUp{maxBacklog: maxBacklog},
	}
	site.server = s
	site.arrange()
	return s, nil
}

// stop ends the replica, which the others take for a fault unless it was
// closed. The site's next arrange leaves its groups.
func (s *server) stop(err error) {
	if s.server != s {
		return
	}
	if errors.Is(err, ftmp.ErrClosed) {
		s.server = nil
	}
	for _, c := range s.clients {
		if c.failFast {
			c.close(err)
		}
	}
	// Its own calls are its siblings' too, so they are dropped and not cancelled.
	for _, site := range s.sites {
		if c := site.client(s.name.key()); c != nil {
			c.restart(position{called: c.called})
			c.close(err)
			if site != s.site {
				site.arrange()
			}
		}
	}
	s.fallOut()
	s.server = nil
	s.executor.stopped(err)
}

// status returns nil if the replica is up to date and can hear its groups.
func (s *server) status() error {
	for _, p := range s.ports {
		if p.stalled && !p.leaving && s.decides(p) {
			return ftmp.ErrNoQuorum
		}
	}
	switch {
	case !s.homePort().up() && s.admitted:
		return ftmp.ErrExcluded
	case s.hasState():
		return nil
	case s.lost():
		return ErrStateLost
	default:
		return ErrCatchingUp
	}
}

func (s *server) homePort() *port { return s.port(s.home.Name) }

// decides reports whether what is ordered in a group counts for the table.
func (s *server) decides(p *port) bool {
	return p.serves && (p.cfg.Name == s.home.Name || s.table.carries(p.cfg.Name))
}

// member reports whether the others count this replica as one.
func (s *server) member() bool {
	return s.phase.Current() == serving && slices.Contains(s.table.replicas, s.id)
}

// groups returns the processor groups that the replica must be in.
func (s *server) groups() []ftmp.GroupConfig {
	groups, carriers := []ftmp.GroupConfig{s.home}, s.offered
	if s.phase.Current() == serving {
		carriers = s.table.carriers
	}
	for _, c := range carriers {
		groups = append(groups, s.config(c, nil))
	}
	if m := s.table.move; m != nil && s.member() && m.id != s.aborted {
		groups = append(groups, s.config(m.to, s.table.replicas))
	}
	return groups
}

func (s *server) config(c carrier, founders []ftmp.ProcessorID) ftmp.GroupConfig {
	cfg := s.home
	cfg.Name, cfg.Address, cfg.Founders, cfg.NonVoter = c.name, c.Address, founders, false
	return cfg
}

func (s *server) carrier(group string) carrier {
	for _, c := range s.table.carriers {
		if c.name == group {
			return c
		}
	}
	return carrier{name: s.home.Name, Place: Place{Address: s.home.Address}}
}

// say sends a record in a group, unless we are out of it or on our way out.
func (s *server) say(group string, r *record) {
	if p := s.port(group); p != nil && p.view != nil && !p.leaving && s.server == s {
		s.out.send(group, r)
	}
}

// onConnectRequest tells a client where to find its connection. It changes
// nothing, so it needs no order, and any number of replicas may ask and answer.
func (s *server) onConnectRequest(letter ftmp.Letter, request *wire.ConnectRequest) {
	id, home := request.Connection, s.homePort()
	if !s.member() || request.Stuck != 0 && (!s.retired(request.Stuck) || !home.up() || !slices.Contains(home.view.Members, letter.From)) {
		return
	}
	at := s.home.Name
	for _, p := range s.table.peers {
		if p.at != at && connectionID(p.name, s.name) == id {
			at = p.at
			break
		}
	}
	to := s.domain
	if letter.Unicast {
		to = letter.Addr
	}
	s.out.post(to, &wire.Connect{
		Connection: id, Group: at, Address: s.carrier(at).Address, Retired: request.Stuck,
		Settings: wire.Settings{MaxMessage: uint32(s.home.MaxMessage), FanOut: uint8(s.home.FanOut)}, Timeout: s.home.Timeout, Heartbeat: s.home.Heartbeat,
	})
}

// input is something ordered that the table depends on: a record, or a view.
type input struct {
	group string
	from  ftmp.ProcessorID
	record
	view *ftmp.View
}

func (s *server) onRecord(p *port, from ftmp.ProcessorID, r *record) {
	switch r.kind {
	case kindReply:
		if peer := s.table.peer(r.key); peer != nil && r.flags != statusEarly {
			peer.noteReply(r.number)
		}
	case kindBarrier:
		if from == s.id && s.hasState() {
			s.executor.barrier(r.number)
		}
	case kindPick:
		s.onPick(from, r)
	case kindChunk, kindEnd:
		s.onSnapshot(r)
	case kindHave, kindLack:
		s.take(&input{group: p.cfg.Name, from: from, record: *r})
		s.onState(from, r)
	case kindPropose, kindJoined, kindReady:
		// A backlog could not tell whether we were in the new group in time.
		s.startOver()
		fallthrough
	case kindOpen, kindRequest, kindCancel, kindClose, kindAbort:
		s.take(&input{group: p.cfg.Name, from: from, record: *r})
	default:
	}
}

// apply takes an input into the table. All replicas do the same, but only those
// that are members at this place in the order speak to clients.
func (s *server) apply(in *input) {
	t := &s.table
	switch {
	case in.kind == kindRequest || in.kind == kindCancel:
		if p := t.peer(in.key); p != nil && p.at == in.group {
			s.onRequest(p, in)
		}
	case in.group != s.home.Name && !t.carries(in.group):
	case in.view != nil:
		s.applyView(in.group, in.view)
	case in.kind == kindOpen:
		s.onOpen(in)
	case in.kind == kindClose:
		s.onClose(in)
	case in.kind == kindHave:
		s.setReplicas(with(t.replicas, in.from), nil)
	case in.kind == kindLack:
		s.setReplicas(without(t.replicas, one(in.from)), nil)
	default:
		s.applyMove(in)
	}
}

func (s *server) applyView(group string, v *ftmp.View) {
	s.setReplicas(within(s.table.replicas, v.Members), v.Left)
	for _, p := range s.table.peers {
		switch {
		case p.at != group:
		case len(v.Joined) == 0 || v.Number == 1:
			s.setClients(p, within(p.clients, v.Members), v.Left)
		default: // after a move, some may still be on their way here
			s.setClients(p, without(without(p.clients, v.Failed), v.Left), v.Left)
		}
	}
}

func (s *server) setReplicas(replicas, orderly []ftmp.ProcessorID) {
	t := &s.table
	if slices.Equal(replicas, t.replicas) {
		return
	}
	s.notify(membersEvent(s.name, t.replicas, replicas, orderly))
	t.replicas, t.version = replicas, t.version+1
	s.endMove(errReplicasChanged)
	if s.member() {
		r := &record{kind: kindMembers, number: t.version, body: pack.Append(nil, func(c *pack.Codec) { processorList(c, &replicas) })}
		for _, cfg := range s.groups() {
			s.say(cfg.Name, r)
		}
	}
}

func (s *server) setClients(p *peer, clients, orderly []ftmp.ProcessorID) {
	if !slices.Equal(clients, p.clients) {
		s.notify(membersEvent(p.name, p.clients, clients, orderly))
		p.clients = clients
	}
}

func (s *server) notify(e Event) { s.executor.run(job{kind: jobNotify, event: &e}) }

func (s *server) onOpen(in *input) {
	var o openBody
	if !pack.Read(in.body, o.fields) || o.client.check("") != nil || o.client.key() != in.key {
		return
	}
	p, verdict := s.admit(&o)
	if verdict != granted {
		if s.member() {
			s.say(in.group, &record{kind: kindConnect, flags: verdict, key: in.key, number: in.number})
		}
		return
	}
	s.table.opens++
	if p.opened = s.table.opens; p.at == in.group {
		s.enrol(p, in.from)
	}
	s.sayConnect(in.group, p, in.number)
}

func (s *server) admit(o *openBody) (*peer, verdict) {
	t := &s.table
	p := t.peer(o.client.key())
	switch {
	case p != nil && p.name != o.client:
		return nil, refusedName
	case o.history == known && (p == nil || p.last < o.after):
		return nil, refusedUnknown
	case p != nil:
		if o.history == forgotten {
			p.last = max(p.last, o.after)
		}
		return p, granted
	case len(t.peers) == maxConnections:
		if p = t.expendable(); p == nil {
			return nil, refusedFull
		}
		s.forget(p)
	}
	p = &peer{name: o.client, key: o.client.key(), solo: o.solo, last: o.after, at: s.home.Name}
	t.add(p)
	return p, granted
}

func (s *server) enrol(p *peer, client ftmp.ProcessorID) {
	if !slices.Contains(p.clients, client) && len(p.clients) < ftmp.MaxMembers {
		s.setClients(p, with(p.clients, client), nil)
	}
}

// sayConnect says where a connection is, in answer to an open or, with nonce 0, unasked.
func (s *server) sayConnect(group string, p *peer, nonce uint64) {
	if s.member() {
		body := connectBody{epoch: p.epoch, at: s.carrier(p.at), version: s.table.version, replicas: s.table.replicas}
		s.say(group, &record{kind: kindConnect, key: p.key, number: nonce, body: pack.Append(nil, body.fields)})
	}
}

func (s *server) onClose(in *input) {
	p := s.table.peer(in.key)
	if p == nil {
		return
	}
	if s.setClients(p, without(p.clients, one(in.from)), one(in.from)); len(p.clients) > 0 {
		return
	}
	if p.solo {
		s.forget(p)
	} else if p.at != s.home.Name {
		s.relocate(p, s.home.Name)
	}
	s.retireCarriers()
}

func (s *server) forget(p *peer) {
	s.table.peers = slices.DeleteFunc(s.table.peers, func(other *peer) bool { return other == p })
	s.executor.run(job{kind: jobForget, peer: p})
}

// onRequest detects duplicates. Each number is taken by the first request or
// cancellation to carry it, and only in turn.
func (s *server) onRequest(p *peer, in *input) {
	s.enrol(p, in.from)
	j := job{peer: p, number: in.number, flags: in.flags, from: in.from, silent: !s.member()}
	switch {
	case in.number > p.last+1:
		if !j.silent {
			s.say(p.at, &record{kind: kindReply, flags: statusEarly, key: p.key, number: in.number})
		}
		return
	case in.number <= p.last && in.kind == kindCancel:
		j.kind = jobCancelLate
	case in.number <= p.last:
		j.kind = jobRepeat
	case in.kind == kindCancel:
		j.kind, p.last = jobSkip, in.number
	default:
		j.kind, j.data, p.last = jobExecute, s.keep(in.body), in.number
	}
	s.executor.run(j)
}

// keep copies data for a job, without an allocation for each small one.
func (s *server) keep(data []byte) []byte {
	const slab = 32 << 10
	if len(data) > slab/8 {
		return slices.Clone(data)
	}
	if len(s.slab)+len(data) > cap(s.slab) {
		s.slab = make([]byte, 0, slab)
	}
	s.slab = append(s.slab, data...)
	return s.slab[len(s.slab)-len(data) : len(s.slab) : len(s.slab)]
}

// answer takes the answer to a job that wants one from this processor.
func (s *server) answer(j *job, a answer) {
	r := record{kind: kindReply, flags: a.status, key: j.peer.key, number: j.number, digest: a.digest, body: a.data}
	switch {
	case j.flags&flagLocal != 0:
		if c := s.client(r.key); c != nil {
			c.onCall(s.id, &r)
		}
	case j.kind == jobExecute && j.flags&flagEach == 0 && j.number >= j.peer.answered.first && j.number <= j.peer.answered.last:
		// A sibling's copy came first.
	case s.throttled() && s.withheldSize < s.maxBacklog:
		s.withheld, s.withheldSize = append(s.withheld, withheld{j.peer, r}), s.withheldSize+len(r.body)+inputCost
	default:
		s.releaseReplies()
		s.say(j.peer.at, &r)
	}
}
