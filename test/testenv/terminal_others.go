//go:build !linux

package testenv

import (
	"os"
	"testing"
)

// Terminal opens a pseudo-terminal, on Linux alone.
func Terminal(t testing.TB) (device *os.File, path string) {
	t.Helper()
	Missing(t, "needs Linux for a pseudo-terminal")
	return nil, ""
}
