package store

import (
	"os"
	"slices"
	"testing"

	pb "github.com/tilecast/tilecast/proto"
)

func TestTheSentLogKeepsWhatIsNotStored(t *testing.T) {
	dir := t.TempDir()
	var l *SentLog
	open := func() {
		var err error
		l, err = OpenSentLog(dir)
		check(t, err)
		opened := l
		t.Cleanup(func() { _ = opened.Close() })
	}
	add := func(sequence int) { check(t, l.Append([]*pb.Remembered{{Event: event(sequence)}})) }
	want := func(sequences ...uint32) {
		t.Helper()
		var got []uint32
		for _, r := range ReadSentLog(dir) {
			got = append(got, r.GetEvent().GetSequenceNumber())
		}
		if slices.Sort(got); !slices.Equal(got, sequences) {
			t.Fatalf("got %v, want %v", got, sequences)
		}
	}
	want()
	open()
	check(t, l.Stored())
	add(1)
	l.Writing()
	add(2)
	want(1, 2)
	check(t, l.Stored())
	want(2)
	l.Writing() // it fails
	add(3)
	l.Writing()
	want(2, 3)

	open() // after a kill, and killed again before a write succeeds
	add(4)
	l.Writing()
	want(2, 3, 4)
	check(t, l.Stored())
	l.Writing()
	check(t, l.Stored())
	want()

	add(5)
	add(6)
	check(t, os.Truncate(l.active.Name(), l.end-1))
	want(5)
	l.end = maxLogBytes
	if err := l.Append([]*pb.Remembered{{Event: event(7)}}); err == nil {
		t.Error("the log grows without limit")
	}
}
