package bench

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// allowFiles raises the limit on open files for this process's children too,
// which Go does only for itself.
func allowFiles(need int) error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	if limit.Max < uint64(need) {
		return fmt.Errorf("a process may open %d files, and %d are needed: raise `ulimit -Hn` or lower --scale", limit.Max, need)
	}
	limit.Cur = max(min(limit.Max, 1<<16), uint64(need))
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}

func endWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

func processorName() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	if match := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); match != nil {
		return string(match[1])
	}
	return "an unnamed processor"
}

// processorTime reads the clock that clock_getcpuclockid(3) names. /proc counts only in 10 ms.
func processorTime(pid int) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|2), &t) // a process that has gone fails its row anyway
	return time.Duration(t.Nano())
}

func residentBytes(pid int) (all, ofFiles float64) {
	statm, _ := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	var size, pages, shared int
	_, _ = fmt.Sscan(string(statm), &size, &pages, &shared)
	return float64(pages * os.Getpagesize()), float64(shared * os.Getpagesize())
}

// sleepUntil is finer than Go's timers, which round up to a millisecond.
func sleepUntil(due time.Time) {
	for left := time.Until(due); left > 0; left = time.Until(due) {
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(left))), nil)
	}
}

// send is the cheapest write that Linux has for a socket that does not block.
func send(fd int, b []byte) {
	_, _, _ = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), unix.MSG_NOSIGNAL, 0, 0)
}

// sockets is one epoll set, out of the sight of Go's own.
type sockets struct {
	epoll  int
	fds    []int
	events [1024]unix.EpollEvent
}

func newSockets() (*sockets, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	return &sockets{epoll: epoll}, err
}

// adopt takes over a link's socket. From then on the link never waits.
func (s *sockets) adopt(l *link) error {
	tcp := l.socket.Conn
	defer tcp.Close()
	fd, err := descriptor(tcp)
	if err == nil {
		fd, err = unix.Dup(fd)
	}
	if err != nil {
		return err
	}
	s.fds, l.socket.Conn = append(s.fds, fd), adopted{tcp, fd}
	return unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: int32(len(s.fds) - 1)})
}

// wait tells of each socket on which something has arrived, within limit. It reads nothing.
func (s *sockets) wait(limit time.Duration, arrived func(socket int, at time.Time)) error {
	n, err := unix.EpollWait(s.epoll, s.events[:], int(limit.Milliseconds()))
	if errors.Is(err, unix.EINTR) {
		return nil
	}
	now := time.Now()
	for _, e := range s.events[:max(n, 0)] {
		arrived(int(e.Fd), now)
	}
	return err
}

// read returns what a socket holds, without waiting.
func (s *sockets) read(socket int, buffer []byte) []byte {
	n, _ := unix.Read(s.fds[socket], buffer)
	return buffer[:max(n, 0)]
}

// adopted reads and writes a descriptor in place of the closed connection that it came from.
type adopted struct {
	net.Conn
	fd int
}

func (a adopted) Read(b []byte) (int, error) {
	n, err := unix.Read(a.fd, b)
	if n == 0 {
		err = io.EOF
	}
	return max(n, 0), err
}

func (a adopted) Write(b []byte) (int, error) {
	n, err := unix.Write(a.fd, b)
	return max(n, 0), err
}
