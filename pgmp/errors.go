package pgmp

import (
	"errors"
	"fmt"
	"strings"

	"github.com/goftmp/go-ftmp/wire"
)

// Errors that the ones from this package match with errors.Is.
var (
	ErrNoQuorum  = errors.New("no quorum")
	ErrExcluded  = errors.New("excluded from the group")
	ErrIDTaken   = errors.New("processor id is taken")
	ErrMismatch  = errors.New("configuration differs from the group's")
	ErrGroupFull = errors.New("group is full")
	ErrTwoGroups = errors.New("two groups share one name")
	ErrUnheard   = errors.New("no live group is heard")
)

// settingsDiffer says how a peer's settings differ from ours.
func settingsDiffer(peer wire.ProcessorID, theirs, ours wire.Settings) error {
	var differences []string
	if theirs.Order != ours.Order {
		name := func(rule uint8) string { return [...]string{"lamport", "sequencer", "an unknown"}[min(rule, 2)] }
		differences = append(differences, fmt.Sprintf("%s order (here %s)", name(theirs.Order), name(ours.Order)))
	}
	if theirs.FanOut != ours.FanOut {
		differences = append(differences, fmt.Sprintf("a tree's fan-out of %d (here %d), where 0 is no tree", theirs.FanOut, ours.FanOut))
	}
	if theirs.Agreed != ours.Agreed {
		difference := "safe delivery (here agreed)"
		if theirs.Agreed {
			difference = "agreed delivery (here safe)"
		}
		differences = append(differences, difference)
	}
	if theirs.MaxMessage != ours.MaxMessage {
		differences = append(differences, fmt.Sprintf("a message limit of %d bytes (here %d)", theirs.MaxMessage, ours.MaxMessage))
	}
	if len(differences) == 0 {
		differences = append(differences, "a setting unknown to this release")
	}
	return fmt.Errorf("%w: processor %d has %s", ErrMismatch, peer, strings.Join(differences, " and "))
}

func (m *Machine) refusal(from wire.ProcessorID, r *wire.Refuse) error {
	switch r.Reason {
	case wire.IDTaken:
		return fmt.Errorf("%w: a live member is already processor %d", ErrIDTaken, m.cfg.ID)
	case wire.GroupFull:
		return fmt.Errorf("%w: it has %d members", ErrGroupFull, wire.MaxMembers)
	default:
		return settingsDiffer(from, r.Settings, m.cfg.Settings)
	}
}

func unreadable(cause error) error {
	return fmt.Errorf("%w: a peer's datagrams cannot be read: %w", ErrMismatch, cause)
}
