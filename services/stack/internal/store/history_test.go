package store

import (
	"fmt"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

var began = time.Date(2027, 3, 1, 0, 0, 0, 0, time.UTC)

// record writes the entries with numbers from first up to end. Each has its number as its actor.
func record(t testing.TB, s Store, first, end, inOneWrite int, apart time.Duration) {
	for ; first < end; first += inOneWrite {
		w := &events.Write{Counts: counts}
		for i := first; i < min(end, first+inOneWrite); i++ {
			w.History = append(w.History, &pb.HistoryEntry{Time: began.Add(time.Duration(i) * apart).UnixMilli(), Actor: fmt.Sprint(i), Event: &pb.Event{
				Denm: make([]byte, 400), Request: &pb.Request{Sensor: fmt.Sprint("sensor ", i%3), Id: fmt.Sprint("event ", i/4)},
			}})
		}
		commit(t, s, w)
	}
}

// wantHistory reads all the pages of a query.
func wantHistory(t *testing.T, s Store, q *pb.Query, want string) (pages int) {
	t.Helper()
	var all []*pb.HistoryEntry
	for more := true; more; pages++ {
		check(t, patiently(func() error {
			entries, next, err := s.History(q)
			if err == nil {
				all, q.History.From, more = append(all, entries...), next, next != nil
			}
			return err
		}))
	}
	if got := describe(all); got != want {
		t.Errorf("%v: got %s, want %s", q, got, want)
	}
	return pages
}

func everything() *pb.Query { return &pb.Query{History: new(pb.HistoryQuery)} }

func TestTheHistoryIsFilteredAndPagedAcrossRestarts(t *testing.T) {
	eachStore(t, func(t *testing.T, reopen func(Retention) Store) {
		s := reopen(keepAll)
		wantHistory(t, s, everything(), "none")
		record(t, s, 0, 100, 7, time.Minute)
		s = reopen(keepAll)
		record(t, s, 100, 2400, 500, time.Minute)
		minute := func(n time.Duration) int64 { return began.Add(n * time.Minute).UnixMilli() }
		if pages := wantHistory(t, s, everything(), "2400 from 0 to 2399"); pages != 3 {
			t.Errorf("%d pages", pages)
		}
		wantHistory(t, s, &pb.Query{History: &pb.HistoryQuery{NewestFirst: true, Limit: 333}}, "2400 from 2399 to 0")
		wantHistory(t, s, &pb.Query{History: &pb.HistoryQuery{Since: minute(90), Until: minute(200), Limit: 7}}, "110 from 90 to 199")
		wantHistory(t, s, &pb.Query{History: new(pb.HistoryQuery), Sensor: new("sensor 1")}, "800 from 1 to 2398")
		wantHistory(t, s, &pb.Query{History: new(pb.HistoryQuery), Id: new("event 20")}, "4 from 80 to 83")
		wantHistory(t, s, &pb.Query{History: new(pb.HistoryQuery), Id: new("event 20"), Sensor: new("sensor 0")}, "1 from 81 to 81")
		wantHistory(t, s, &pb.Query{History: new(pb.HistoryQuery), Sensor: new("")}, "none")
	})
}

func TestTheOldestHistoryGoesFirst(t *testing.T) {
	eachStore(t, func(t *testing.T, reopen func(Retention) Store) {
		now := clock.NewVirtual(began.Add(1000 * time.Hour))
		record(t, reopen(Retention{Age: keepAll.Age, Bytes: keepAll.Bytes, Clock: now}), 0, 1000, 100, time.Hour) // a page for each day
		trimmed := func(keep Retention, want string) {
			t.Helper()
			s := reopen(keep)
			_, _, _ = s.History(everything()) // which waits for the summaries
			commit(t, s, &events.Write{Counts: counts})
			wantHistory(t, reopen(Retention{Age: keepAll.Age, Bytes: keepAll.Bytes, Clock: now}), everything(), want)
		}
		month := Retention{Age: 30 * 24 * time.Hour, Bytes: keepAll.Bytes, Clock: now}
		wantHistory(t, reopen(month), everything(), "720 from 280 to 999")
		trimmed(month, "736 from 264 to 999") // whole pages are deleted
		trimmed(Retention{Age: keepAll.Age, Bytes: 50_000, Clock: now}, "112 from 888 to 999")

		s := reopen(month)
		record(t, s, 1000, 1001, 1, time.Hour)
		now.Advance(100 * 24 * time.Hour)
		wantHistory(t, s, everything(), "none")
		record(t, s, 3400, 3402, 1, time.Hour) // after the page that it was filling has gone
		wantHistory(t, s, everything(), "2 from 3400 to 3401")
	})
}

// BenchmarkHistory times the first page of a query among a million entries, 11,000 a day.
func BenchmarkHistory(b *testing.B) {
	eachStore(b, func(b *testing.B, reopen func(Retention) Store) {
		record(b, reopen(keepAll), 0, 1_000_000, 10_000, 7776*time.Millisecond)
		start := time.Now()
		s := reopen(keepAll)
		opened := time.Since(start)
		_, _, err := s.History(everything())
		check(b, err)
		b.Logf("opened in %v, and first answered after %v", opened, time.Since(start))
		day := &pb.HistoryQuery{Since: began.AddDate(0, 0, 45).UnixMilli(), Until: began.AddDate(0, 0, 46).UnixMilli()}
		for name, q := range map[string]*pb.Query{
			"a day": {History: day}, "a sensor's day": {History: day, Sensor: new("sensor 1")}, "an id": {History: new(pb.HistoryQuery), Id: new("event 200000")},
		} {
			b.Run(name, func(b *testing.B) {
				for b.Loop() {
					if entries, _, err := s.History(q); err != nil || len(entries) == 0 {
						b.Fatal(len(entries), err)
					}
				}
			})
		}
	})
}
