//go:build unix

package conn

import (
	"os"
	"runtime"
	"syscall"
)

// netYield lets a busy goroutine make way for those that wait on the network.
// Go looks at the network only when it has nothing to run, or every 10 ms, and
// runtime.Gosched leaves it something to run. So a netYield waits on the
// network itself, for a byte that it has just put in a pipe.
//
// Without it, a warning that is reported during another's fan-out to 3,000
// vehicles takes 1.4 times as long to arrive, at the median on a busy machine.
type netYield struct {
	in, out *os.File
}

func (b *netYield) yield() {
	if b.in == nil {
		b.in, b.out, _ = os.Pipe()
	}
	pipe, err := b.in.SyscallConn()
	if err != nil { // out of files
		runtime.Gosched()
		return
	}
	var one [1]byte
	sent := false
	_ = pipe.Read(func(fd uintptr) bool {
		if sent {
			_, _ = syscall.Read(int(fd), one[:])
			return true
		}
		n, _ := b.out.Write(one[:])
		sent = n == 1
		return !sent
	})
}

func (b *netYield) close() {
	if b.in != nil {
		_, _ = b.in.Close(), b.out.Close()
	}
}
