package livemap

import (
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestStreamBoundsItsWatchers(t *testing.T) {
	f := newEventStream(Config{Clock: clock.System{}, Broker: bus.Config{URL: testenv.FreeAddr(t), Log: web.Logger(nil)}})
	defer f.close()
	var watchers []chan frame
	for range maxWatchers {
		frames, err := f.join()
		if err != nil {
			t.Fatal(err)
		}
		watchers = append(watchers, frames)
	}
	if _, err := f.join(); !errors.Is(err, errTooManyWatchers) {
		t.Fatalf("one too many: %v", err)
	}

	reader, slow := watchers[0], watchers[1]
	for i := range maxBacklog {
		f.send(f.subscriber, frame("news"))
		for next := frame(nil); string(next) != "news"; {
			var open bool
			if next, open = <-reader; !open {
				t.Fatalf("the watcher that reads was dropped at frame %d", i)
			}
		}
	}
	for range maxBacklog {
		<-slow
	}
	select {
	case _, open := <-slow:
		if open {
			t.Error("the slow watcher got more than its backlog")
		}
	default:
		t.Error("the slow watcher was kept")
	}
	if f.leave(reader); f.subscriber != nil {
		t.Error("the subscriber outlives the last watcher")
	}
}

func TestHeldWarningsKeepTheLatest(t *testing.T) {
	var h heldWarnings
	now := time.Now()
	for _, c := range []struct {
		revision uint64
		news     bool
	}{{5, true}, {5, false}, {4, false}, {6, true}} {
		if got := h.put(heldWarning{key: "a", revision: c.revision, expiry: now.Add(time.Hour)}); got != c.news {
			t.Errorf("revision %d: news is %v", c.revision, got)
		}
	}
	for i := range maxHeld {
		h.put(heldWarning{key: strconv.Itoa(i), expiry: now.Add(time.Duration(i) * time.Second)})
	}
	if live := h.live(now); len(live) != maxHeld-1 || live[0].key != "1" {
		t.Errorf("%d are live, from %q; want neither the oldest nor the expired", len(live), live[0].key)
	}
}
