//go:build platform && linux

package kube

import (
	"context"
	"crypto/rand"
	"net"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// netns is a network namespace that a test made.
type netns string

func newNetns(t *testing.T) netns {
	n := netns("tilecast-" + strings.ToLower(rand.Text()[:8]))
	ip := testenv.Program(t, "ip")
	run(t, ip, "netns", "add", string(n))
	t.Cleanup(func() { run(t, ip, "netns", "delete", string(n)) })
	n.ip(t, "link set lo up")
	return n
}

func (n netns) path() string { return "/run/netns/" + string(n) }

func (n netns) ip(t *testing.T, commands ...string) {
	t.Helper()
	run(t, testenv.Program(t, "ip"), "-netns", string(n), "-batch", write(t, t.TempDir()+"/batch", strings.Join(commands, "\n")+"\n"))
}

// within opens a socket in the namespace, on a thread that ends with it.
func within[T any](n netns, open func() (T, error)) (socket T, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		var file *os.File
		if file, err = os.Open(n.path()); err != nil {
			return
		}
		defer file.Close()
		if err = unix.Setns(int(file.Fd()), unix.CLONE_NEWNET); err == nil {
			socket, err = open()
		}
	}()
	<-done
	return socket, err
}

// dial takes an IP address: a name would be dialled from another thread.
func (n netns) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	return within(n, func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, network, addr) })
}

// uplink carries a node's pods to the API server, unless they are cut off.
type uplink struct {
	mu     sync.Mutex
	cutOff func(ip string) bool
	open   map[net.Conn]string
}

func startUplink(t *testing.T, n netns, apiServer string) *uplink {
	listener, err := within(n, func() (net.Listener, error) { return net.Listen("tcp", gateway+":443") })
	must(t, err)
	u := &uplink{open: map[net.Conn]string{}}
	u.restore()
	t.Cleanup(func() { u.cut() })
	rig.ForwardFrom(t, listener, func(pod net.Conn) (net.Conn, error) {
		ip := pod.RemoteAddr().(*net.TCPAddr).IP.String()
		u.mu.Lock()
		defer u.mu.Unlock()
		if u.cutOff(ip) {
			return nil, net.ErrClosed
		}
		u.open[pod] = ip
		return net.Dial("tcp", apiServer)
	})
	return u
}

// cut cuts off one pod, or all.
func (u *uplink) cut(only ...*pod) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.cutOff = func(ip string) bool { return len(only) == 0 || ip == only[0].ip }
	for conn, ip := range u.open {
		if u.cutOff(ip) {
			conn.Close()
			delete(u.open, conn)
		}
	}
}

func (u *uplink) restore() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.cutOff = func(string) bool { return false }
}
