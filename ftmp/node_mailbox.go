package ftmp

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/goftmp/go-ftmp/wire"
)

// Mailbox sends and receives letters. It is for protocols that are built on
// this package, as package connection is.
type Mailbox struct {
	node    *Node
	letters chan Letter
	// Guarded by the node's lock.
	addrs    []netip.AddrPort
	peers    []netip.AddrPort
	replicas func() []ReplicaStatus
}

// OpenMailbox returns a mailbox that gets every letter that reaches the node.
func (n *Node) OpenMailbox() (*Mailbox, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closing {
		return nil, ErrClosed
	}
	m := &Mailbox{node: n, letters: make(chan Letter, maxLetters)}
	n.mailboxes = append(n.mailboxes, m)
	return m, nil
}

// Listen makes letters to a multicast address reach the node, until the mailbox is closed.
func (m *Mailbox) Listen(addr netip.AddrPort) error {
	n := m.node
	if err := n.subscribe(addr); err != nil {
		return fmt.Errorf("ftmp: %w", err)
	}
	n.mu.Lock()
	open := slices.Contains(n.mailboxes, m)
	fresh := open && !slices.Contains(m.addrs, addr)
	if fresh {
		m.addrs = append(m.addrs, addr)
	}
	if n.mu.Unlock(); !fresh {
		n.unsubscribe(addr)
	}
	if !open {
		return ErrClosed
	}
	return nil
}

// Letters yields what arrives, and is closed with the mailbox or the node.
// Letters that are not read in time are lost. Their bodies must not be changed.
func (m *Mailbox) Letters() <-chan Letter { return m.letters }

// Post is [Processor.Post]. It does not block.
func (m *Mailbox) Post(to netip.AddrPort, body wire.Body) {
	n := m.node
	n.mu.Lock()
	if slices.Contains(n.mailboxes, m) {
		n.processor.Post(to, body)
	}
	if parcel, is := body.(*wire.Parcel); !is || !parcel.Whole {
		n.flush()
		return
	}
	n.mu.Unlock()
	n.flushSoon() // by when more may have been posted
}

// Introduce gives a node without multicast further peers, until the next call or until the mailbox is closed.
func (m *Mailbox) Introduce(peers []netip.AddrPort) {
	m.node.mu.Lock()
	defer m.node.mu.Unlock()
	m.peers = slices.Clone(peers)
	m.node.updatePeers()
}

// Log adds a line to the node's log. It does not block.
func (m *Mailbox) Log(line Log) { m.node.logger.add(line) }

// Report makes [Node.Status] list the replicas that a function returns, until
// the mailbox is closed. The function may call the node, but not its Status.
func (m *Mailbox) Report(replicas func() []ReplicaStatus) {
	m.node.mu.Lock()
	defer m.node.mu.Unlock()
	m.replicas = replicas
}

// Close stops the mailbox. It may be called more than once.
func (m *Mailbox) Close() {
	n := m.node
	n.mu.Lock()
	addrs := m.addrs
	if i := slices.Index(n.mailboxes, m); i >= 0 {
		n.mailboxes, m.addrs = slices.Delete(n.mailboxes, i, i+1), nil
		close(m.letters)
		n.updatePeers()
	}
	n.mu.Unlock()
	for _, addr := range addrs {
		n.unsubscribe(addr)
	}
}

func (n *Node) sort(letter Letter) {
	for _, m := range n.mailboxes {
		select {
		case m.letters <- letter:
		default:
		}
	}
}

// closeMailboxes is for a node whose transport, and so every subscription, is closed.
func (n *Node) closeMailboxes() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.mailboxes {
		m.addrs = nil
		close(m.letters)
	}
	n.mailboxes = nil
}
