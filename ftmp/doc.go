// Package ftmp is group communication over the Fault-Tolerant Multicast
// Protocol. Every member of a group receives the same messages, and the same
// changes of membership, in the same order, through loss, crashes and partitions.
//
// A processor is one participant, with an id that you choose, and a [Node] runs one. A [View] is the
// list of a group's members at one time. A quorum is a majority of a view's voters, and only a quorum
// can make the next view. docs/concepts.md has all the terms.
//
// Most programs [Start] a Node, [Node.Join] a [Group], and then call [Group.Send] and range over
// [Group.Events]. To keep a replicated state, start a Node and pass it to package replica.
//
// The rest is not for everyday use. [Processor], [Participant], [Batch] and [Output] are the protocol as a
// pure state machine, for simulators and for programs with an event loop of their own.
// [Mailbox] and [Letter] are for protocols that are built on this one.
package ftmp
