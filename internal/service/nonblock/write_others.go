//go:build !unix

package nonblock

// writeNow takes nothing where sockets have no non-blocking write, which leaves
// every write to a goroutine.
func writeNow(uintptr, []byte) int { return 0 }
