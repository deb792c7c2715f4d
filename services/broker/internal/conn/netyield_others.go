//go:build !unix

package conn

import "runtime"

// netYield lets a busy goroutine make way for others.
type netYield struct{}

func (*netYield) yield() { runtime.Gosched() }

func (*netYield) close() {}
