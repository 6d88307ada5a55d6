// Package ftmp forwards every name that was released at this import path to
// package [github.com/goftmp/go-ftmp/ftmp], which has the documentation.
//
// The types are the same types and the errors the same errors, so code that
// imports either path mixes freely. New programs import the other path, since
// no name is added here. "go fix" rewrites most uses.
package ftmp

import "github.com/goftmp/go-ftmp/ftmp"

// The types.
//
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

// Start is [ftmp.Start].
//
//go:fix inline
func Start(cfg ftmp.Config) (*ftmp.Node, error) { return ftmp.Start(cfg) }

// NewProcessor is [ftmp.NewProcessor].
//
//go:fix inline
func NewProcessor(cfg ftmp.ProcessorConfig) (*ftmp.Processor, error) { return ftmp.NewProcessor(cfg) }

// LAN is [ftmp.LAN].
//
//go:fix inline
func LAN(name string) ftmp.GroupConfig { return ftmp.LAN(name) }

// WAN is [ftmp.WAN].
//
//go:fix inline
func WAN(name string) ftmp.GroupConfig { return ftmp.WAN(name) }
