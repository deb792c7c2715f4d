package simulation

import (
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// maxRecord is the largest event that the replicated store takes.
const maxRecord = 20 << 10

// disk is a file or a JetStream stream.
type disk struct {
	events.Sighting
	counts    events.Counts
	hasBroker bool
	events    map[events.Key]*pb.Event
	history   map[recorded]bool
}

type recorded struct {
	key   events.Key
	ended bool
}

func newDisk() disk { return disk{events: map[events.Key]*pb.Event{}, history: map[recorded]bool{}} }

func (d disk) clone() disk {
	d.events, d.history = maps.Clone(d.events), maps.Clone(d.history)
	return d
}

func (d *disk) state() events.State {
	stored := slices.SortedFunc(maps.Values(d.events), func(a, b *pb.Event) int {
		return int(int64(a.GetStationId())<<16 + int64(a.GetSequenceNumber()) - int64(b.GetStationId())<<16 - int64(b.GetSequenceNumber()))
	})
	return events.State{Counts: d.counts, Events: stored}
}

// commit applies a write of the leader of a term, which last left the store at sequence.
func (e *edge) commit(w *events.Write, term, sequence uint64) error {
	d := &e.disk
	switch {
	case e.storeFails > 0:
		return errors.New("no space left on device")
	case term != d.Term || d.Sequence < sequence:
		return events.ErrDeposed
	}
	for _, record := range w.Events {
		if len(record.GetGeonetworking()) > 500 {
			e.fail("padding is not kept", "%s has a packet of %d bytes", events.KeyOf(record), len(record.GetGeonetworking()))
		}
		if e.replicated && proto.Size(record) > maxRecord {
			return errors.New("maximum payload exceeded")
		}
	}
	for key, record := range w.Events {
		if d.events[key] = record; record == nil {
			delete(d.events, key)
		}
	}
	for _, h := range w.History {
		d.history[recorded{events.KeyOf(h.GetEvent()), h.GetEvent().GetTerminated() || h.GetChange() == pb.HistoryEntry_EXPIRED}] = true
	}
	d.Sequence, d.counts, d.hasBroker = d.Sequence+1, w.Counts, w.HasBroker
	return nil
}
