//go:build unix

package nonblock

import "syscall"

// writeNow returns how many bytes a non-blocking socket took.
func writeNow(fd uintptr, b []byte) int {
	n, _ := syscall.Write(int(fd), b)
	return max(n, 0)
}
