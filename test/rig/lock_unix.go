//go:build unix

package rig

import (
	"os"
	"syscall"
)

// lock keeps test packages that run side by side from building into dir at once.
func lock(dir string) (unlock func()) {
	_ = os.MkdirAll(dir, 0o755)
	f, err := os.Open(dir)
	if err != nil {
		return func() {} // the build will say what is wrong
	}
	_ = syscall.Flock(int(f.Fd()), syscall.LOCK_EX)
	return func() { _ = f.Close() }
}
