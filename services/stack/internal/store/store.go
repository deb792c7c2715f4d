// Package store keeps the stack's events, sequence numbers and history, in a
// file or in NATS JetStream.
package store

import (
	"errors"
	"fmt"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// Format is the version of what this package writes. Format 1 has no history, and
// events with fewer fields. It is read as it is, and the first write makes it format 2.
const Format = 2

// Store takes the writes of the one stack that holds it.
type Store interface {
	// Commit returns once the write is durable. One runs at a time.
	Commit(*events.Write) error
	// History returns a page of the entries that a query asks for, and where the next begins.
	History(*pb.Query) (entries []*pb.HistoryEntry, next *uint64, err error)
	// MaxRecord is the largest event that it takes, in bytes. 0 is no limit.
	MaxRecord() int
	Close() error
}

func headOf(c events.Counts, nextPage uint64) *pb.StoreHead {
	return &pb.StoreHead{Format: Format, StationId: c.StationID, Next: c.Next, Reserved: c.Reserved, NextPage: nextPage}
}

func countsOf(head *pb.StoreHead) events.Counts {
	return events.Counts{StationID: head.GetStationId(), Next: head.GetNext(), Reserved: head.GetReserved()}
}

var errFormat = errors.New("written by a later version of tilecast")

func checkFormat(head *pb.StoreHead) error {
	if head.GetFormat() < 1 || head.GetFormat() > Format {
		return fmt.Errorf("%w: it has format %d, and this version reads formats 1 to %d", errFormat, head.GetFormat(), Format)
	}
	return nil
}
