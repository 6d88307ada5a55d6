// Package ftmp is group communication over the Fault-Tolerant Multicast
// Protocol. Every member of a group receives the same messages, and the same
// changes of membership, in the same order, through loss, crashes and partitions.
//
// Most programs [Start] a [Node], [Node.Join] a [Group], and then call
// [Group.Send] and range over [Group.Events].
//
// A Node is a thin shell of sockets, a clock and goroutines around a
// [Processor], which is the whole protocol as a pure state machine. Simulators,
// and programs with an event loop of their own, drive a Processor directly.
package ftmp
