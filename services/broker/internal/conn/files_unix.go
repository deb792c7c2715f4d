//go:build unix

package conn

import (
	"math"
	"syscall"
)

// maxFiles returns the process's limit on open files.
func maxFiles() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
