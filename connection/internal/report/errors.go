package report

import (
	"errors"
	"fmt"

	"github.com/goftmp/go-ftmp/ftmp"
)

// These are the errors that package connection exports under the same names.
var (
	ErrCatchingUp   = errors.New("replica is catching up")
	ErrStateLost    = errors.New("no replica has the state")
	ErrForgotten    = errors.New("the server has forgotten")
	ErrCancelled    = errors.New("the call was cancelled")
	ErrDiverged     = errors.New("client replicas have diverged")
	ErrDisagreement = errors.New("the replies do not satisfy the policy")
	ErrRefused      = errors.New("refused")
	ErrKeyReused    = errors.New("the key has been used for another command")
	ErrDissent      = errors.New("this replica has DIVERGED")
	ErrDeposed      = errors.New("this replica may no longer be the primary")
	ErrInUse        = errors.New("already in use on this host")
)

// InDoubt marks the failure of a call that may have been executed.
func InDoubt(err error) error { return fmt.Errorf("%w: %w", ftmp.ErrInDoubt, err) }
