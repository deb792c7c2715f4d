package rig

import (
	"io"
	"net"
	"testing"
)

// Forward listens on loopback, joins each connection to one that dial makes, and returns its address.
func Forward(t testing.TB, dial func() (net.Conn, error)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ForwardFrom(t, listener, func(net.Conn) (net.Conn, error) { return dial() })
	return listener.Addr().String()
}

// ForwardFrom is Forward for a given listener, which it closes when the test ends.
// A connection is closed if dial fails for it, or when its other half closes.
func ForwardFrom(t testing.TB, listener net.Listener, dial func(near net.Conn) (net.Conn, error)) {
	t.Cleanup(func() { _ = listener.Close() })
	carry := func(near net.Conn) {
		defer near.Close()
		if far, err := dial(near); err == nil {
			go func() { _, _ = io.Copy(far, near); _ = far.Close() }()
			_, _ = io.Copy(near, far)
		}
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go carry(near)
		}
	}()
}
