// Package store keeps the stack's live events and sequence numbers, in a file
// or in NATS JetStream.
package store

import (
	"errors"
	"fmt"

	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

// Format is the version of what this package writes.
const Format = 1

// ErrDeposed means that another stack has taken the store over.
var ErrDeposed = errors.New("another stack has become the leader")

// Key is an event's actionID.
type Key struct {
	Station  uint32
	Sequence uint16
}

// KeyOf returns an event's key.
func KeyOf(e *pb.Event) Key { return Key{e.GetStationId(), uint16(e.GetSequenceNumber())} }

// Counts says which sequence numbers are spent: see StoreHead in proto/store.proto.
type Counts struct {
	StationID      uint32
	Next, Reserved uint64
}

// State is all that a store holds.
type State struct {
	Counts
	Events []*pb.Event
	// Term is the leader's, and 0 for a file, which only one stack can hold.
	Term uint64
}

// Store takes the writes of the one stack that holds it.
type Store interface {
	// Commit returns once the counts and the events are durable. A nil event is deleted.
	Commit(Counts, map[Key]*pb.Event) error
	Close() error
}

func (c Counts) head() *pb.StoreHead {
	return &pb.StoreHead{Format: Format, StationId: c.StationID, Next: c.Next, Reserved: c.Reserved}
}

func countsOf(head *pb.StoreHead) Counts {
	return Counts{head.GetStationId(), head.GetNext(), head.GetReserved()}
}

var errFormat = errors.New("written by a later version of tilecast")

func checkFormat(head *pb.StoreHead) error {
	if head.GetFormat() != Format {
		return fmt.Errorf("%w: it has format %d, and this version reads format %d", errFormat, head.GetFormat(), Format)
	}
	return nil
}

// String returns the key in a form that can be an event's id.
func (k Key) String() string { return fmt.Sprintf("%d-%d", k.Station, k.Sequence) }

// ActionID returns the key as a DENM has it.
func (k Key) ActionID() its.ActionId {
	return its.ActionId{OriginatingStationId: its.StationId(k.Station), SequenceNumber: its.SequenceNumber(k.Sequence)}
}

// KeyOfAction is the inverse of ActionID.
func KeyOfAction(a its.ActionId) Key {
	return Key{uint32(a.OriginatingStationId), uint16(a.SequenceNumber)}
}
