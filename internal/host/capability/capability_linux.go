package capability

import (
	"fmt"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const network = 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW

// RaiseNetwork makes CAP_NET_ADMIN and CAP_NET_RAW effective, as far as they are permitted.
func RaiseNetwork() error {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return fmt.Errorf("reading the capabilities: %w", err)
	}
	dormant := sets[0].Permitted &^ sets[0].Effective & network
	if dormant == 0 {
		return nil
	}
	sets[0].Effective |= dormant
	// Capabilities belong to a thread, and a goroutine may run on any.
	_, _, errno := syscall.AllThreadsSyscall(unix.SYS_CAPSET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&sets[0])), 0)
	if errno != 0 {
		return fmt.Errorf("raising the permitted capabilities: %w (build with CGO_ENABLED=0, or use setcap with +ep)", errno)
	}
	return nil
}
