package store

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

const (
	// batchSize stays below NATS's limit of 1,000 messages in an atomic batch.
	batchSize = 900
	// messageOverhead is the most that headers, or a history entry's own fields, add to an event.
	messageOverhead = 1 << 10
	// deletionTTL is how long the empty message that marks a deletion stays.
	deletionTTL = "10s"
)

// Claim is the store of the stack that leads on a Stream.
type Claim struct {
	*history
	stream *Stream
	// seen is the stream just before the claim.
	seen Sighting
	term uint64
	// sequence is the stream's after the last write, and head what the next one ends with.
	sequence uint64
	head     *pb.StoreHead
	// unsure is set after a write that may or may not have landed.
	unsure bool
	// stopKeeping ends the writes that keep the claim until the first Commit.
	stopKeeping func()
}

// Claim makes the caller the leader, unless anyone has written since it looked.
// From then on every write of an earlier leader fails. A damaged event is left
// out, and given to damaged.
func (s *Stream) Claim(ctx context.Context, seen Sighting, keep Retention, damaged func(error)) (*Claim, events.State, error) {
	// The time keeps terms growing even if the stream is lost and made anew.
	c := &Claim{stream: s, seen: seen, term: max(seen.Term+1, uint64(time.Now().UnixMilli())), sequence: seen.Sequence}
	c.head, c.history = headOf(countsOf(seen.head), seen.head.GetNextPage()), newHistory(c, keep, seen.head)
	if err := c.write(nil); err != nil {
		return nil, events.State{}, err
	}
	state := events.State{Counts: countsOf(seen.head), Term: c.term, PreviousTerm: seen.Term}
	c.keep()
	err := s.readAll(ctx, seen, "event", func(subject string, body []byte) error {
		e := new(pb.Event)
		if err := proto.Unmarshal(body, e); err != nil {
			damaged(fmt.Errorf("%s is damaged: %w", subject, err))
		} else {
			state.Events = append(state.Events, e)
		}
		return nil
	})
	if err != nil {
		return nil, events.State{}, errors.Join(fmt.Errorf("JetStream: reading the events: %w", err), c.Close())
	}
	return c, state, nil
}

// keep writes the head at each heartbeat, so that no standby takes over while many events are loaded.
func (c *Claim) keep() {
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-quit:
				return
			case <-time.After(events.HeartbeatInterval):
				_ = c.commit(nil) // the leader's first write meets the same error
			}
		}
	}()
	c.stopKeeping = sync.OnceFunc(func() { close(quit); <-done })
}

// MaxRecord implements Store.
func (c *Claim) MaxRecord() int { return max(int(c.stream.conn.MaxPayload())-messageOverhead, 1) }

// Commit implements Store. A write that is too large for one batch is not atomic.
// Its history goes first, so that no stored change lacks its entry.
func (c *Claim) Commit(w *events.Write) error {
	c.stopKeeping()
	pages, err := c.prepare(w.History)
	if err != nil {
		return err
	}
	var messages []*nats.Msg
	add := func(body []byte, subject string, args ...any) {
		m := nats.NewMsg(c.stream.subjects + fmt.Sprintf(subject, args...))
		if m.Data = body; len(body) == 0 {
			m.Header.Set(jetstream.MsgTTLHeader, deletionTTL)
		}
		messages = append(messages, m)
	}
	for _, number := range pages.deleted {
		add(nil, "page.%d", number)
		add(nil, "summary.%d", number)
	}
	for _, p := range pages.put {
		summary, _ := proto.Marshal(p.summary) // it has only numbers
		add(p.body, "page.%d", p.summary.GetPage())
		add(summary, "summary.%d", p.summary.GetPage())
	}
	for key, e := range w.Events {
		body, err := proto.Marshal(e)
		if err != nil {
			return err
		}
		add(body, "event.%d.%d", key.Station, key.Sequence)
	}
	c.head = headOf(w.Counts, pages.nextPage)
	c.head.HasBroker = w.HasBroker
	if err = c.commit(messages); err == nil {
		c.committed(pages)
	} else if errors.Is(c.check(), events.ErrDeposed) {
		return events.ErrDeposed
	}
	return err
}

func (c *Claim) commit(messages []*nats.Msg) error {
	err := c.check()
	for ; err == nil && len(messages) > batchSize; messages = messages[batchSize:] {
		err = c.write(messages[:batchSize])
	}
	if err != nil {
		return err
	}
	return c.write(messages)
}

// check finds out, after a failed write, whether this is still the leader.
func (c *Claim) check() error {
	if !c.unsure {
		return nil
	}
	seen, err := c.stream.Look(context.Background())
	if err != nil {
		return err
	}
	// A stream that has gone back has lost writes, which only a new term gives to it again.
	if seen.Term != c.term || seen.Sequence < c.sequence {
		return events.ErrDeposed
	}
	c.sequence, c.unsure = seen.Sequence, false
	return nil
}

// write sends messages and the head as one atomic batch, which JetStream takes
// only if nobody else has written since this leader last did.
func (c *Claim) write(messages []*nats.Msg) error {
	c.head.Term = c.term
	last := nats.NewMsg(c.stream.subjects + "head")
	last.Data, _ = proto.Marshal(c.head)
	all := append(slices.Clip(messages), last)
	all[0].Header.Set(jetstream.ExpectedLastSeqHeader, strconv.FormatUint(c.sequence, 10))
	if len(all) > 1 {
		id := rand.Text()
		for i, m := range all {
			m.Header.Set("Nats-Batch-Id", id)
			m.Header.Set("Nats-Batch-Sequence", strconv.Itoa(i+1))
		}
		last.Header.Set("Nats-Batch-Commit", "1")
	}
	c.unsure = true
	for _, m := range messages {
		if err := c.stream.conn.PublishMsg(m); err != nil {
			return fmt.Errorf("JetStream: %w", err)
		}
	}
	reply, err := c.stream.conn.RequestMsg(last, natsTimeout)
	if err != nil {
		return fmt.Errorf("JetStream: %w", err)
	}
	var ack struct {
		Sequence uint64              `json:"seq"`
		Error    *jetstream.APIError `json:"error"`
	}
	if err := json.Unmarshal(reply.Data, &ack); err != nil {
		return fmt.Errorf("JetStream: %w", err)
	}
	if ack.Error != nil {
		return fmt.Errorf("JetStream: %w", ack.Error)
	}
	c.sequence, c.unsure = ack.Sequence, false
	return nil
}

func (c *Claim) readSummaries() (all []*pb.PageSummary, err error) {
	err = c.stream.readAll(context.Background(), c.seen, "summary", func(_ string, body []byte) error {
		all = append(all, new(pb.PageSummary))
		return proto.Unmarshal(body, all[len(all)-1])
	})
	return all, err
}

func (c *Claim) readPage(number uint64) (*pb.HistoryPage, error) {
	ctx, cancel := context.WithTimeout(context.Background(), natsTimeout)
	defer cancel()
	p := new(pb.HistoryPage)
	m, err := c.seen.stream.GetLastMsgForSubject(ctx, fmt.Sprintf("%spage.%d", c.stream.subjects, number))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return p, nil
	} else if err != nil {
		return nil, fmt.Errorf("JetStream: %w", err)
	}
	return p, proto.Unmarshal(m.Data, p)
}

// Close resigns, so that a standby need not wait. The caller must be silent by then.
func (c *Claim) Close() error {
	c.stopKeeping()
	c.head.Resigned, c.head.HasBroker = true, false
	_ = c.commit(nil) // if it fails, the standby only waits longer
	return nil
}
