package stack

import (
	"context"
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
)

// outlet is how warnings reach the broker. Its methods are called under the leader's lock.
type outlet interface {
	// admit refuses a place that the outlet could not serve.
	admit(*pb.Place) error
	// publish sends a revision. reportedAt is 0 for one that has been sent before.
	publish(e *event, reportedAt int64) bus.Receipt
	// watch is told of each revision that enters the table.
	watch(*event)
}

func failed(err error) bus.Receipt { return func(context.Context) error { return err } }

var errNotSigned = errors.New("it cannot be signed")

// payloads returns an event for the three trees. Its JER would be a sixth of
// its memory and takes microseconds to write, so it is not kept.
func (l *leader) payloads(e *event) (*pb.Payloads, error) {
	if e.packet == nil {
		return nil, errNotSigned
	}
	if err := l.decoded.Decode(e.GetDenm()); err != nil {
		return nil, err
	}
	jer, err := l.decoded.AppendJER(make([]byte, 0, 1024))
	return &pb.Payloads{Geonetworking: e.packet, Uper: e.GetDenm(), Json: jer}, err
}

// geocaster publishes each warning once, with its area, to a broker that knows geography.
type geocaster struct{ *leader }

func (geocaster) admit(*pb.Place) error { return nil }

func (geocaster) watch(*event) {}

func (g geocaster) publish(e *event, reportedAt int64) bus.Receipt {
	payloads, err := g.payloads(e)
	if err != nil {
		return failed(err)
	}
	return g.send(&pb.Geocast{
		Key: den.Key(e.management.ActionId), Revision: e.GetReferenceTime(), Expiry: e.GetExpiry(),
		Area: e.GetPlace().GetArea(), Tiles: e.GetPlace().GetTiles(), Former: e.GetFormer(), Termination: e.GetTerminated(),
		Payloads: payloads, Zoom: uint32(g.Settings.Get().Zoom), Id: e.GetRequest().GetId(), ReportedAt: reportedAt,
	})
}

func (g geocaster) send(geocast *pb.Geocast) bus.Receipt {
	geocast.Term = g.term
	payload, err := proto.Marshal(geocast)
	if err != nil {
		return failed(err)
	}
	return g.warnings.Confirm(topic.Geocast, payload)
}

// supplyBatch is how many events are published anew under one hold of the lock.
const supplyBatch = 128

// supply gives a broker that has just been reached every live event.
func (l *leader) supply(ctx context.Context) error {
	if g, ok := l.outlet.(geocaster); ok {
		if l.term != 0 {
			if err := g.send(&pb.Geocast{})(ctx); err != nil { // fences off the leader before
				return err
			}
		}
		if err := l.reconcile(ctx); err != nil {
			return err
		}
	}
	l.journal.settle()
	l.mu.Lock()
	keys := slices.Collect(maps.Keys(l.table.byKey))
	l.mu.Unlock()
	for batch := range slices.Chunk(keys, supplyBatch) {
		var receipts []bus.Receipt
		l.mu.Lock()
		for _, key := range batch {
			if e := l.table.byKey[key]; e != nil {
				e.published = l.outlet.publish(e, 0)
				receipts = append(receipts, e.published)
			}
		}
		l.mu.Unlock()
		for _, receipt := range receipts {
			if err := receipt(ctx); err != nil && !errors.Is(err, errNotSigned) && !errors.Is(err, errTooManyTiles) {
				return err
			}
		}
	}
	l.supplied.Store(true)
	<-ctx.Done()
	l.supplied.Store(false)
	return nil
}
