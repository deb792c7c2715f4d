package interchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/Azure/go-amqp"
	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// firstRepeat follows each connection. When an interchange restarts, the
	// consumers that come back after us have missed what we sent on connecting.
	firstRepeat = 2*lastRetry + time.Second
	// window is how many messages may be unsettled in each direction.
	window = 64
)

// receive attaches, and takes messages until something fails.
func (c *Client) receive(ctx context.Context, conn *connection) error {
	attaching, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	receiver, err := conn.session.NewReceiver(attaching, c.Receive, &amqp.ReceiverOptions{
		Credit: window, Filters: []amqp.LinkFilter{amqp.NewSelectorFilter(c.selector())},
	})
	if err != nil {
		return fmt.Errorf("attaching to %q: %w", c.Receive, err)
	}
	c.setFault(receiving, nil)
	c.Log.Info("receiving from the interchange", "address", c.Receive)
	for {
		m, err := receiver.Receive(ctx, nil)
		if err != nil {
			return err
		}
		switch message, verdict := c.admit(m); verdict {
		case refusedBody, refusedSize, refusedEncoding:
			c.complain(verdict, "refused a message from the interchange", "bytes", len(message.Body))
		case received:
			if c.Deliver != nil {
				c.Deliver(message)
			}
			fallthrough
		default:
			c.count(verdict)
		}
		// What we cannot use is accepted too, or a queue would offer it for ever.
		if err := receiver.AcceptMessage(ctx, m); err != nil {
			return err
		}
	}
}

// unsettled is a warning that awaits its verdict.
type unsettled struct {
	receipt amqp.SendReceipt
	key     string
}

// send attaches, and empties the outbox without waiting for each verdict, so that
// a distant interchange does not limit us to one message for each round trip.
func (c *Client) send(ctx context.Context, conn *connection) error {
	attaching, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	// In the default mode, mixed, a broker may take messages without a verdict.
	sender, err := conn.session.NewSender(attaching, c.Send, &amqp.SenderOptions{SettlementMode: amqp.SenderSettleModeUnsettled.Ptr()})
	if err != nil {
		return fmt.Errorf("attaching to %q: %w", c.Send, err)
	}
	c.setFault(sending, nil)
	c.Log.Info("sending to the interchange", "address", c.Send, "publicationId", c.publicationID)

	// Verdicts are awaited beyond a failed write, to learn which warning was the first without one.
	receipts := make(chan unsettled, window)
	both, writing := errgroup.WithContext(ctx)
	both.Go(func() error { return c.settle(ctx, receipts) })
	both.Go(func() error {
		defer close(receipts)
		return c.write(writing, conn, sender, receipts)
	})
	return both.Wait()
}

func (c *Client) write(ctx context.Context, conn *connection, sender *amqp.Sender, receipts chan<- unsettled) error {
	c.outbox.repeatAll(c.Clock.Now())
	due := make(chan struct{}, 1)
	ring := func() { due <- struct{}{} }
	timer := c.Clock.AfterFunc(min(firstRepeat, c.Repeat), ring)
	defer func() { timer.Stop() }()
	for {
		if m, key := c.next(); m != nil {
			// This waits for credit, which a broker in trouble never gives.
			sending, cancel := context.WithTimeout(ctx, ioTimeout)
			receipt, err := sender.SendWithReceipt(sending, m, nil)
			cancel()
			if refusal, ok := err.(*amqp.Error); ok && refusal.Condition == amqp.ErrCondMessageSizeExceeded { //nolint:errorlint // a wrapped one has closed the link
				c.complain(droppedSize, "a warning is larger than the interchange takes", "key", key, "cause", err)
				continue
			} else if err != nil {
				return err
			}
			select {
			case receipts <- unsettled{receipt, key}:
				continue
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		select {
		case <-c.wake:
		case <-conn.Done():
			return cmp.Or(conn.Err(), net.ErrClosed)
		case <-due:
			c.outbox.repeatAll(c.Clock.Now())
			timer = c.Clock.AfterFunc(c.Repeat, ring)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// next returns the next message to send, or nil, and its warning's key.
func (c *Client) next() (*amqp.Message, string) {
	for {
		e, ok := c.outbox.take(c.Clock.Now(), c.count)
		if !ok {
			return nil, ""
		}
		w := e.warning
		if !e.located {
			var err error
			if e.tiles, err = spread(e.tiles, append([]geo.Area{w.Area}, w.Former...)...); err != nil {
				c.complain(droppedInvalid, "cannot publish a warning", "key", w.Key, "cause", err)
				continue
			}
			c.outbox.locate(w, e.tiles)
		}
		return c.compose(w, e.tiles), w.Key
	}
}

// settle counts the verdicts. What was not accepted goes again with the next
// repetition. Sender.Send would report a released message as a success.
func (c *Client) settle(ctx context.Context, receipts <-chan unsettled) error {
	for next := range receipts {
		waiting, cancel := context.WithTimeout(ctx, ioTimeout)
		verdict, err := next.receipt.Wait(waiting)
		cancel()
		if err != nil {
			if !errors.Is(err, context.Canceled) && c.outbox.suspect(next.key, c.Clock.Now().Add(c.Repeat)) {
				c.complain(setAside, "the link keeps failing at one warning, which now waits for the next repetition", "key", next.key)
			}
			return fmt.Errorf("waiting for a message to be settled: %w", err)
		}
		switch verdict := verdict.(type) {
		case *amqp.StateAccepted:
			c.count(sent)
			c.outbox.acquit(next.key)
		case *amqp.StateRejected:
			c.complain(rejected, "the interchange rejected a warning", "cause", verdict.Error)
		default:
			c.complain(released, "the interchange did not take a warning")
		}
	}
	return nil
}
