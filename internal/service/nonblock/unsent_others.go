//go:build !linux

package nonblock

// kernelHasUnsent cannot tell here, so objects may fill a slow vehicle's socket buffer.
func kernelHasUnsent(uintptr) bool { return false }
