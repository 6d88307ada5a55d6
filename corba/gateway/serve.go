package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"
)

// Serve accepts IIOP clients from a listener, and closes the listener when it returns. It
// returns nil once the gateway is closed, and otherwise the error that keeps it from accepting.
//
// While MaxClients clients are connected, a TCP listener on Linux refuses connections, which
// sends an ORB on to the next gateway. Any other listener accepts them, and Serve closes them at once.
func (g *Gateway) Serve(listener net.Listener) error {
	defer context.AfterFunc(g.ctx, func() { _ = listener.Close() })()
	defer func() { _ = listener.Close() }()
	seats := make(chan struct{}, g.cfg.MaxClients)
	var warnedAt time.Time
	for {
		conn, err := listener.Accept()
		switch {
		case g.ctx.Err() != nil:
			if err == nil {
				_ = conn.Close()
			}
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		case err != nil: // such as a lack of descriptors, which passes
			g.cfg.Logger.Warn("cannot accept a client: " + err.Error())
			sleep(g.ctx, time.Second)
			continue
		}
		select {
		case seats <- struct{}{}:
			s := &session{Gateway: g, client: conn}
			g.running.Go(func() { s.run(); <-seats })
		default:
			_ = conn.Close() // CloseConnection would have the ORB try this address again at once
		}
		if len(seats) < cap(seats) {
			continue
		}
		resume := refuse(listener)
		if time.Since(warnedAt) >= time.Minute {
			g.cfg.Logger.Warn("the gateway is full, and further clients are turned away", "limit", g.cfg.MaxClients)
			warnedAt = time.Now()
		}
		if resume != nil {
			seats <- struct{}{} // all are given up when the gateway closes
			<-seats
			if err := resume(); err != nil && g.ctx.Err() == nil {
				return fmt.Errorf("gateway: listening again: %w", err)
			}
		}
	}
}
