package stack

import (
	"context"
	"sync"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/store"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

// reconcile undoes what the last leader published and did not live to store.
// Its sender got no acknowledgement and tries again, so left alone it would be
// a warning that nobody can update or cancel.
func (l *leader) reconcile(ctx context.Context) error {
	if l.unsure.Next == l.unsure.Reserved { // it stopped in good order
		return nil
	}
	var mu sync.Mutex
	var held [][]byte
	err := l.warnings.Replay(ctx, "denm/#", func(packet []byte) {
		mu.Lock()
		defer mu.Unlock()
		held = append(held, packet)
	})
	if err != nil {
		return err
	}
	mu.Lock()
	packets := held
	mu.Unlock()
	for _, packet := range packets {
		if published, err := readOwn(packet); err == nil {
			l.undo(published)
		}
	}
	l.unsure = store.Counts{}
	return nil
}

// undo acts on one warning that the broker holds.
func (l *leader) undo(published *event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	key := published.key()
	stored := l.table.byKey[key]
	unsure := key.Station == l.unsure.StationID && uint64(key.Sequence-uint16(l.unsure.Next)) < l.unsure.Reserved-l.unsure.Next
	var err error
	switch {
	case !l.open:
		return
	case stored == nil && unsure && !published.GetTerminated():
		published.Request = &pb.Request{Id: key.String()}
		_, err = l.end(published, 0)
	case stored != nil && stored.local() && stored.GetReferenceTime() < published.GetReferenceTime():
		published.Former = extendFormer(stored.GetFormer(), stored.GetPlace(), published.GetPlace())
		if published.Request = stored.GetRequest(); published.GetTerminated() || stored.GetTerminated() {
			_, err = l.end(published, 0) // vehicles have dropped it: it must not come back
			break
		}
		var m *its.DENM
		if m, err = its.DecodeDENM(stored.GetDenm()); err == nil {
			den.Stamp(m, l.id, key.ActionID(), l.Clock.Now(), published.management.ReferenceTime)
			_, err = l.originate(&draft{m, stored.GetPlace(), stored.GetRequest()}, published, 0)
		}
	default:
		return
	}
	l.metrics.drop("published_not_stored")
	l.Log.Warn("settled a revision that was published and not stored", "key", den.Key(key.ActionID()), "error", err)
}
