package transport

import "slices"

// onlyLoopback returns a receive that hears nothing from beyond loopback. It is
// for sockets that the system does not confine to one interface.
func onlyLoopback(receive func([]Datagram)) func([]Datagram) {
	return func(batch []Datagram) {
		if batch = slices.DeleteFunc(batch, func(d Datagram) bool { return !d.Addr.Addr().IsLoopback() }); len(batch) > 0 {
			receive(batch)
		}
	}
}
