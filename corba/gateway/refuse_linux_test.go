package gateway

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

func TestAListenerRefusesAndResumesOnItsPort(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	for range 2 {
		resume := refuse(listener)
		if _, err := net.Dial("tcp", listener.Addr().String()); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Fatalf("while it refuses: %v", err)
		}
		if err := resume(); err != nil {
			t.Fatal(err)
		}
		client, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		server, err := listener.Accept()
		if err != nil || errors.Join(client.Close(), server.Close()) != nil {
			t.Fatal(err)
		}
	}
}
