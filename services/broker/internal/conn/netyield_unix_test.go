//go:build unix

package conn

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"
)

func TestAYieldLetsTheNetworkIn(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	in, out, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	defer out.Close()
	var heard atomic.Int32
	go func() {
		for one := make([]byte, 1); ; heard.Add(1) {
			if _, err := in.Read(one); err != nil {
				return
			}
		}
	}()
	var pause netYield
	defer pause.close()
	// Without the pipe each byte takes thousands of breaths. The system may hold up a few even so.
	slow := 0
	for sent := int32(1); sent <= 20; sent++ {
		_, _ = out.WriteString("!")
		breaths := 0
		for ; heard.Load() < sent; breaths++ {
			pause.yield()
		}
		if breaths > 10 {
			slow++
		}
	}
	if slow > 15 {
		t.Errorf("%d of 20 bytes waited for more than 10 breaths", slow)
	}
}
