package ftmp

import (
	"errors"
	"fmt"
	"net"

	"github.com/goftmp/go-ftmp/pgmp"
	"github.com/goftmp/go-ftmp/transport"
)

// Errors from this package match these with [errors.Is].
var (
	// ErrNoQuorum means that too few voters are in reach. It passes when they are back.
	ErrNoQuorum = pgmp.ErrNoQuorum
	// ErrExcluded means that the group has gone on without this member, which is rejoining.
	ErrExcluded = pgmp.ErrExcluded
	// ErrForced is the Err of the EventExcluded that precedes a view forced on this member.
	ErrForced = errors.New("this member has forced a view")
	// ErrIDTaken means that a live member has this processor's id.
	ErrIDTaken = pgmp.ErrIDTaken
	// ErrMismatch means that a peer's settings, founders, key or wire version differ.
	ErrMismatch = pgmp.ErrMismatch
	// ErrGroupFull means that the group has MaxMembers members.
	ErrGroupFull = pgmp.ErrGroupFull
	// ErrTwoGroups is the fault of hearing another group of the same name.
	ErrTwoGroups = pgmp.ErrTwoGroups
	// ErrMTU is the fault of a path that drops large datagrams. The member uses smaller ones.
	ErrMTU = errors.New("the path's MTU is lower than configured")
	// ErrMulticast is the fault of a member that answers by unicast while its multicasts are lost.
	ErrMulticast = errors.New("multicast does not get through")
	// ErrTooLarge means that a message exceeds the group's MaxMessage.
	ErrTooLarge = errors.New("message is too large")
	// ErrInDoubt means that a message was sent, and whether it is delivered is not known here.
	ErrInDoubt = errors.New("message is in doubt")
	// ErrConfig means that a field of a configuration has a bad value. The error names it.
	ErrConfig = transport.ErrConfig
	// ErrNoKey is the refusal to use a real network without Keys or Insecure.
	ErrNoKey = errors.New("no key")
	// ErrFull means that the send buffer has no room just now.
	ErrFull = errors.New("send buffer is full")
	// ErrSlowReader means that this member's own events are not being read.
	ErrSlowReader = errors.New("this member's events are not being read")
	// ErrClosed means that the group was left, or the node closed. It matches [net.ErrClosed].
	ErrClosed error = closedError{}
)

type closedError struct{}

func (closedError) Error() string        { return "group is closed" }
func (closedError) Is(target error) bool { return target == net.ErrClosed }

// badField reports a configuration mistake.
func badField(field, problem string) error {
	return fmt.Errorf("ftmp: %w: %s %s", ErrConfig, field, problem)
}
