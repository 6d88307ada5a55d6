// Package connection carries calls between replicated clients and servers, exactly once. It is
// for replication frameworks. For one replicated state machine, package replica is simpler.
//
// An object group is a set of replicas of one object, each on a processor of its
// own. Between a client group and a server group there is at most one logical
// connection. Every server replica executes each request once, and the requests
// of all its connections in one order, however many client replicas make the
// call and whichever of them fail.
//
// Start a [Host] on a node. [Host.Serve] then adds a replica to a server group,
// and [Host.Dial] one to a client group. docs/connections.md is the guide.
//
// The package assumes that replicas are deterministic: those of a server give
// the same replies to the same requests, and those of a client make the same
// calls in the same order.
package connection
