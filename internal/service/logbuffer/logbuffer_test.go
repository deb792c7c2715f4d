package logbuffer

import (
	"bufio"
	"fmt"
	"io"
	"testing"
	"time"
)

func TestAReaderThatStopsDelaysNobodyAndLearnsWhatItLost(t *testing.T) {
	const written = 20000 // of 1 KB each
	in, out := io.Pipe()
	var w *Writer
	w = New(out, func(lines int) { _, _ = fmt.Fprintf(w, "%d lost\n", lines) })
	for n := range written {
		_, _ = fmt.Fprintf(w, "%d %1000s\n", n, "line")
	}
	go func() {
		w.Flush(time.Minute)
		_ = out.Close()
	}()
	read, lost, last := 0, 0, -1
	for lines := bufio.NewScanner(in); lines.Scan(); {
		var n int
		var kind string
		switch _, err := fmt.Sscan(lines.Text(), &n, &kind); {
		case kind == "lost":
			lost += n
		case err != nil || n <= last:
			t.Fatalf("after line %d came %.20q", last, lines.Text())
		default:
			read, last = read+1, n
		}
	}
	if read < 4000 || read > 8400 || read+lost != written {
		t.Errorf("of %d lines, %d were read and %d counted as lost", written, read, lost)
	}
}
