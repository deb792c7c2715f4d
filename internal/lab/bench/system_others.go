//go:build !linux

package bench

import (
	"errors"
	"syscall"
	"time"
)

// Run stops at allowFiles, so the rest of this file is never reached.
var errNeedsLinux = errors.New("the benchmark needs Linux, for epoll and /proc")

func allowFiles(int) error                { return errNeedsLinux }
func endWithParent() *syscall.SysProcAttr { return nil }
func processorName() string               { return "" }
func processorTime(int) time.Duration     { return 0 }
func residentBytes(int) (_, _ float64)    { return 0, 0 }
func sleepUntil(time.Time)                {}
func send(int, []byte)                    {}

type sockets struct{}

func newSockets() (*sockets, error)                             { return nil, errNeedsLinux }
func (*sockets) adopt(*link) error                              { return errNeedsLinux }
func (*sockets) wait(time.Duration, func(int, time.Time)) error { return errNeedsLinux }
func (*sockets) read(int, []byte) []byte                        { return nil }
