package keeper

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/disk"
	"github.com/goftmp/go-ftmp/internal/pack"
)

const (
	// stateTimeouts is how long a replica without a durable state waits for one that it has heard of.
	stateTimeouts = 5
	// freshTimeouts is how long what a letter says of its sender is taken to hold.
	freshTimeouts = 2
)

// post is what the replica has learnt from letters.
type post struct {
	senders    []sender      // least lately heard first
	moved      bool          // something here is not yet in the notes
	stateUntil time.Duration // or zero
	// witnessed says that some disk is known to have had a state, so the replica must not begin from the initial one.
	witnessed bool
	rival     rival
}

// rival is another history of the server.
type rival struct {
	history ftmp.Identity
	text    string
	// since and until are the time for which it has been heard to have a group.
	since, until time.Duration
}

// sender is another replica. Its address is valid only without multicast.
type sender struct {
	record.Address
	directory ftmp.Identity
	last      ftmp.Position
	loading   bool
	freshFor  time.Duration // until when
}

// OnLetter takes a letter about the server, with its payload.
func (k *Keeper) OnLetter(envelope *ftmp.Letter, payload []byte) {
	var l record.Letter
	if envelope.From == k.cfg.Self || !pack.Read(payload, l.Fields) {
		return
	}
	k.note(envelope, &l)
	switch {
	case l.Kind == record.Receipt:
		k.onReceipt(envelope.From, &l, false)
	case k.loading:
		if l.Kind == record.Poll {
			k.remind()
		}
	case k.heed(&l):
		k.election.Receive(k.replica.Now(), envelope.From, &l)
		k.align()
	case k.journal != nil && l.ShowsState():
		k.onRival(envelope.From, &l)
	case l.Kind == record.Poll:
		k.election.Inform()
	}
}

// heed reports whether a letter is of the replica's history. One that has no durable
// state takes up that of any that has, unless it serves another from memory.
func (k *Keeper) heed(l *record.Letter) bool {
	ours := l.History != 0 && l.History == k.election.Promise().History
	if k.journal != nil || !l.ShowsState() {
		return ours && k.Durable()
	}
	// It changes sides for a history that has a group. Until it knows of an election, it has given no vote, so it
	// also hears out each candidate: it may be a keeper of a founding that broke off before its disk had the state.
	unbound := k.election.Promise().Term <= 1 && (l.Kind == record.Poll || l.Kind == record.Canvass)
	if k.replica.Serving() && k.replica.Ledger().Position().History != l.History || !ours && k.Durable() && (l.Group == 0 && !unbound || k.seat.group != 0) {
		return false
	}
	k.post.stateUntil = k.replica.Now() + stateTimeouts*k.cfg.Home.Timeout
	if l.Stored && !k.post.witnessed {
		k.post.witnessed, k.post.moved = true, true
	}
	return true
}

// witnesses reports whether the replica knows its state to be on some disk.
func (k *Keeper) witnesses() bool {
	return k.loading || k.journal != nil && k.vault != nil && k.vault.HasState()
}

// remind keeps others from beginning again while this replica loads, and keeps a rival group aware of this one.
func (k *Keeper) remind() {
	if k.loading {
		candidate{k}.Post(k.election.Letter(record.Loading))
	} else if k.rivalled() && k.hasLog() {
		k.election.Inform()
	}
}

// Beacon returns the letter to post, and the addresses to post it to, while a directory with some notes is being opened.
func Beacon(stored []byte, directory ftmp.Identity) (letter []byte, to []record.Address) {
	var notes Notes
	if !pack.Read(stored, notes.Fields) || notes.History == 0 {
		return nil, nil
	}
	return pack.Append(nil, (&record.Letter{Kind: record.Loading, History: notes.History, Term: notes.Term, Directory: directory, Stored: true}).Fields), notes.Addresses
}

// onRival takes a letter from a replica that has the state of another history. Two histories never merge.
// Where only one has a group, the other's replicas stop: at once if theirs has served nothing yet, and otherwise when it has had time to form one.
func (k *Keeper) onRival(from ftmp.ProcessorID, l *record.Letter) {
	r, now, patience := &k.post.rival, k.replica.Now(), freshTimeouts*k.cfg.Home.Timeout
	if r.history != l.History && !k.rivalled() {
		where := "this replica's copy"
		if k.vault != nil {
			where = k.vault.Status().Path
		}
		*r = rival{history: l.History, text: fmt.Sprintf("%s is of history %v, and replica %d is in history %v. Restoring a backup, or forcing, "+
			"begins a new history, and is done on one host only; move the directories of the unwanted history away", where, k.seat.history, from, l.History)}
		k.replica.Log(slog.LevelError, r.text)
	}
	switch {
	case l.Kind == record.Poll && k.hasLog():
		k.election.Inform()
	case l.Kind == record.Invite:
		if !k.rivalled() || k.seat.group != 0 {
			r.since = now
		}
		if r.until = now + patience; k.seat.group == 0 && (k.forced() || now-r.since >= patience) {
			k.err = fmt.Errorf("%w: %s", disk.ErrForeign, r.text)
		}
	}
}

// rivalled reports whether another history has lately had a group.
func (k *Keeper) rivalled() bool {
	return k.post.rival.until != 0 && k.replica.Now() < k.post.rival.until
}

// note remembers a letter's sender, and the addresses that it passes on.
func (k *Keeper) note(envelope *ftmp.Letter, l *record.Letter) {
	now := k.replica.Now()
	s := k.sender(envelope.From)
	if s.directory, s.freshFor = l.Directory, now+freshTimeouts*k.cfg.Home.Timeout; l.Kind != record.Receipt {
		s.last, s.loading = l.Last, l.Kind == record.Loading
	}
	if !envelope.Unicast {
		return
	}
	k.locate(s, record.Address{ID: envelope.From, At: envelope.Addr})
	for _, a := range l.Addresses {
		if a.ID != k.cfg.Self && !k.heard(a.ID) {
			k.locate(k.sender(a.ID), a)
		}
	}
}

func (k *Keeper) locate(s *sender, a record.Address) {
	if s.Address != a && a.At.IsValid() && !a.At.Addr().IsMulticast() {
		s.Address, k.post.moved = a, true
	}
}

// sender returns what is known of a replica, which becomes the last to be forgotten.
func (k *Keeper) sender(id ftmp.ProcessorID) *sender {
	p, s := &k.post, sender{Address: record.Address{ID: id}}
	if i := slices.IndexFunc(p.senders, func(s sender) bool { return s.ID == id }); i >= 0 {
		s = p.senders[i]
		p.senders = slices.Delete(p.senders, i, i+1)
	} else if len(p.senders) >= ftmp.MaxMembers {
		p.senders = slices.Delete(p.senders, 0, 1)
	}
	p.senders = append(p.senders, s)
	return &p.senders[len(p.senders)-1]
}

// lately returns a replica that has been heard lately, or nil.
func (k *Keeper) lately(id ftmp.ProcessorID) *sender {
	for i := range k.post.senders {
		if s := &k.post.senders[i]; s.ID == id && k.replica.Now() < s.freshFor {
			return s
		}
	}
	return nil
}

func (k *Keeper) heard(id ftmp.ProcessorID) bool { return k.lately(id) != nil }

// candidate is a Keeper as its [election.Replica].
type candidate struct{ *Keeper }

func (k candidate) Inviting() bool { return k.hasLog() }

// Last returns where the log of a durable server ends, or zero.
func (k *Keeper) Last() ftmp.Position {
	if k.journal == nil {
		return ftmp.Position{}
	}
	return k.journal.Last()
}

// Electorate lets any replica that could serve stand, keeper or not, since it may have the only log that can win.
func (k candidate) Electorate() (record.Roll, bool) {
	return k.Roll(), k.journal != nil && k.Hindrance() == ""
}

func (k candidate) Synced() bool {
	return k.vault == nil || k.promised() && (k.journal == nil || k.journal.Flushed())
}

func (k candidate) Post(l *record.Letter) {
	for _, s := range slices.Backward(k.post.senders) {
		if s.At.IsValid() && k.heard(s.ID) && len(l.Addresses) < record.MaxAddresses {
			l.Addresses = append(l.Addresses, s.Address)
		}
	}
	l.Stored = k.witnesses()
	payload := pack.Append(nil, l.Fields)
	k.replica.Post(k.cfg.Home.Address, payload)
	for _, s := range k.post.senders {
		if s.At.IsValid() {
			k.replica.Post(s.At, payload)
		}
	}
}
