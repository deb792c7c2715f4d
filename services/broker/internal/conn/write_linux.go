//go:build !386

package conn

import (
	"syscall"
	"unsafe"
)

// writeNow returns how many bytes a non-blocking socket took. sendto skips the
// file layer of write, and a call that cannot block need not tell Go's scheduler.
func writeNow(fd uintptr, b []byte) int {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)), syscall.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
