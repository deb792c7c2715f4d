package stack

import (
	"log/slog"
	"testing"

	"github.com/tilecast/tilecast/internal/store"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/test/testenv"
)

// hangingStore takes no event until it is closed.
type hangingStore chan struct{}

func (s hangingStore) Commit(_ store.Counts, events map[store.Key]*pb.Event) error {
	if len(events) > 0 {
		<-s
	}
	return nil
}

func (s hangingStore) Close() error {
	close(s)
	return nil
}

func TestADiskThatHangsIsAFault(t *testing.T) {
	t.Parallel()
	disk := make(hangingStore)
	j, err := openJournal(disk, store.Counts{}, false, newMetrics(new(stack)), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	written := j.put(store.Key{}, new(pb.Event))
	testenv.Eventually(t, "the journal reports a fault", func() bool { return j.fault() != nil })
	_ = disk.Close()
	if err := written.wait(); err != nil || j.fault() != nil {
		t.Errorf("once the disk is back: %v, %v", err, j.fault())
	}
	j.close()
}
