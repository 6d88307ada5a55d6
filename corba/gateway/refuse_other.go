//go:build !linux

package gateway

import "net"

// refuse returns nil: only on Linux can a socket stop listening, and begin again.
func refuse(net.Listener) (resume func() error) { return nil }
