//go:build !linux

package obu

import "syscall"

// limitSilence leaves a connection with data in flight to MQTT's keep-alive.
func limitSilence(_, _ string, _ syscall.RawConn) error { return nil }
