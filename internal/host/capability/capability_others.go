//go:build !linux

package capability

// RaiseNetwork does nothing: only Linux has capabilities.
func RaiseNetwork() error { return nil }
