package simulation

import (
	"flag"
	"maps"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	histories = flag.Uint64("histories", 1000, "how many histories to play")
	firstSeed = flag.Uint64("seed", 0, "the seed of the first")
	lines     = flag.Int("lines", 60, "how many lines of a failed history to tell")
	all       = flag.Bool("all", false, "go on after a failure, and count the failures by promise")
)

func TestThePromisesHold(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // a history is all garbage
	var next atomic.Uint64
	var mu sync.Mutex
	var players sync.WaitGroup
	tally, failed := map[string]int{}, map[string][]uint64{}
	started := time.Now()
	for range runtime.GOMAXPROCS(0) {
		players.Go(func() {
			for n := next.Add(1); n <= *histories; n = next.Add(1) {
				w := play(*firstSeed+n-1, false)
				mu.Lock()
				for name, count := range w.tally {
					tally[name] += count
				}
				if promise, _, broken := strings.Cut(w.failure, ":"); broken {
					if failed[promise] = append(failed[promise], *firstSeed+n-1); !*all {
						next.Store(*histories)
					}
				}
				mu.Unlock()
			}
		})
	}
	players.Wait()
	for _, promise := range slices.Sorted(maps.Keys(failed)) {
		seed := slices.Min(failed[promise])
		w := play(seed, true)
		t.Errorf("seed %d (of %d that break this promise): %s\n%s", seed, len(failed[promise]), w.failure, strings.Join(w.story[max(0, len(w.story)-*lines):], "\n"))
	}
	if t.Failed() || *histories < 1000 {
		return
	}
	t.Logf("%d histories, %.0f a minute: %v", *histories, float64(*histories)/time.Since(started).Minutes(), tally)
	// The histories must reach what they are to test.
	for _, name := range []string{
		"status 201", "status 404", "status 409", "status 503", "cut off", "deliveries", "duplicate_request", "published_not_stored",
		"recovered", "not_owner", "own_event", "from_the_future", "padded", "sender_quota", "place_too_large_to_store",
	} {
		if tally[name] == 0 {
			t.Errorf("no history has %q", name)
		}
	}
}

func TestASeedAlwaysGivesTheSameHistory(t *testing.T) {
	for seed := range uint64(30) {
		if !slices.Equal(play(seed, true).story, play(seed, true).story) {
			t.Errorf("seed %d gives two stories", seed)
		}
	}
}
