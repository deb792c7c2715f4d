package nonblock

import "golang.org/x/sys/unix"

// kernelHasUnsent reports whether a TCP socket holds bytes that the peer or the network has no room for yet.
func kernelHasUnsent(fd uintptr) bool {
	n, err := unix.IoctlGetUint32(int(fd), unix.SIOCOUTQNSD)
	return err == nil && n > 0
}
