// Package ftmp forwards every name that was released at this import path to
// package [github.com/goftmp/go-ftmp/ftmp], which has the documentation.
//
// The types are the same types and the errors the same errors, so code that
// imports either path mixes freely. No name is added here. To move a program,
// add "/ftmp" to the import path, and change nothing else. "go fix" moves only
// the uses of types and constants, and so leaves a file with both imports.
package ftmp

import "github.com/goftmp/go-ftmp/ftmp"

// The types are documented, with their fields and methods, in
// [github.com/goftmp/go-ftmp/ftmp].
//
//nolint:revive // It asks for a comment on each, which would only repeat the name.
//go:fix inline
type (
	Batch           = ftmp.Batch
	Config          = ftmp.Config
	Delivery        = ftmp.Delivery
	Drops           = ftmp.Drops
	Event           = ftmp.Event
	EventKind       = ftmp.EventKind
	Group           = ftmp.Group
	GroupConfig     = ftmp.GroupConfig
	Identity        = ftmp.Identity
	Key             = ftmp.Key
	Letter          = ftmp.Letter
	Log             = ftmp.Log
	Mailbox         = ftmp.Mailbox
	MemberStatus    = ftmp.MemberStatus
	Node            = ftmp.Node
	NodeStatus      = ftmp.NodeStatus
	Order           = ftmp.Order
	Output          = ftmp.Output
	Participant     = ftmp.Participant
	Processor       = ftmp.Processor
	ProcessorConfig = ftmp.ProcessorConfig
	ProcessorID     = ftmp.ProcessorID
	Status          = ftmp.Status
	Traffic         = ftmp.Traffic
	View            = ftmp.View
)

// The constants.
//
//go:fix inline
const (
	DefaultAddress    = ftmp.DefaultAddress
	DefaultMaxMessage = ftmp.DefaultMaxMessage
	DefaultTimeout    = ftmp.DefaultTimeout
	MaxMembers        = ftmp.MaxMembers
	Safe              = ftmp.Safe
	Agreed            = ftmp.Agreed
	Lamport           = ftmp.Lamport
	Sequencer         = ftmp.Sequencer
	EventMessage      = ftmp.EventMessage
	EventView         = ftmp.EventView
	EventNoQuorum     = ftmp.EventNoQuorum
	EventExcluded     = ftmp.EventExcluded
	EventFault        = ftmp.EventFault
	EventLeft         = ftmp.EventLeft
)

// The errors.
var (
	ErrNoQuorum   = ftmp.ErrNoQuorum
	ErrExcluded   = ftmp.ErrExcluded
	ErrForced     = ftmp.ErrForced
	ErrIDTaken    = ftmp.ErrIDTaken
	ErrMismatch   = ftmp.ErrMismatch
	ErrGroupFull  = ftmp.ErrGroupFull
	ErrTwoGroups  = ftmp.ErrTwoGroups
	ErrMTU        = ftmp.ErrMTU
	ErrMulticast  = ftmp.ErrMulticast
	ErrTooLarge   = ftmp.ErrTooLarge
	ErrInDoubt    = ftmp.ErrInDoubt
	ErrConfig     = ftmp.ErrConfig
	ErrNoKey      = ftmp.ErrNoKey
	ErrFull       = ftmp.ErrFull
	ErrSlowReader = ftmp.ErrSlowReader
	ErrClosed     = ftmp.ErrClosed
)

// The functions are not marked for inlining. In Start(Config{}), that fix would
// conflict with the type's, and "go fix" would then apply none to the package.

// Start is [ftmp.Start].
func Start(cfg ftmp.Config) (*ftmp.Node, error) { return ftmp.Start(cfg) }

// NewProcessor is [ftmp.NewProcessor].
func NewProcessor(cfg ftmp.ProcessorConfig) (*ftmp.Processor, error) { return ftmp.NewProcessor(cfg) }

// LAN is [ftmp.LAN].
func LAN(name string) ftmp.GroupConfig { return ftmp.LAN(name) }

// WAN is [ftmp.WAN].
func WAN(name string) ftmp.GroupConfig { return ftmp.WAN(name) }
