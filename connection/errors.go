package connection

import (
	"errors"
	"fmt"

	ftmp "github.com/goftmp/go-ftmp"
)

// Errors from this package match these, or those of package ftmp.
var (
	// ErrCatchingUp means that this server replica is waiting for a snapshot.
	ErrCatchingUp = errors.New("replica is catching up")
	// ErrStateLost means that no server replica has the state: all that had it
	// stopped before any other had caught up. Stop every replica to begin again.
	ErrStateLost = errors.New("no replica has the state")
	// ErrForgotten means that the server no longer has the reply to a call, or
	// any record of the connection. It does not execute the call again.
	ErrForgotten = errors.New("the server has forgotten")
	// ErrCancelled means that another client replica cancelled the call before
	// it was ordered. It is never executed.
	ErrCancelled = errors.New("the call was cancelled")
	// ErrDiverged means that another client replica, or an earlier life of this
	// client, made a different call with the same number. This one is never executed.
	ErrDiverged = errors.New("client replicas have diverged")
	// ErrDisagreement means that the replies cannot satisfy the call's Policy.
	ErrDisagreement = errors.New("the replies do not satisfy the policy")
	// ErrRefused means that the server will not open or move a connection.
	ErrRefused = errors.New("refused")
	// ErrInUse means that the host already serves the group, or has dialled the pair.
	ErrInUse = errors.New("already in use on this host")
)

func badField(field, problem string) error {
	return fmt.Errorf("connection: %w: %s %s", ftmp.ErrConfig, field, problem)
}

// inDoubt marks the failure of a call that may have been executed.
func inDoubt(err error) error { return fmt.Errorf("%w: %w", ftmp.ErrInDoubt, err) }
