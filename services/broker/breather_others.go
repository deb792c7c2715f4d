//go:build !unix

package broker

import "runtime"

// breather lets a busy goroutine make way for others.
type breather struct{}

func (*breather) breathe() { runtime.Gosched() }

func (*breather) close() {}
