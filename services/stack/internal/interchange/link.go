package interchange

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/Azure/go-amqp"
	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// ioTimeout bounds the handshake, and the wait for a message to be settled.
	ioTimeout = 10 * time.Second
	// idleTimeout finds a peer that has gone without a word.
	idleTimeout = 30 * time.Second
	// firstRepeat follows each connection. When an interchange restarts, the
	// consumers that come back after us have missed what we sent on connecting.
	firstRepeat = 2*lastRetry + time.Second
	// window is how many messages may be unsettled in each direction.
	window = 64
	// maxMessageBytes is far above maxBodyBytes, because go-amqp answers a
	// larger message by closing the link.
	maxMessageBytes = 4 << 20
)

// converse connects, then sends and receives until something fails. Links and
// sessions are not mended one by one: the whole connection is made anew.
func (c *Client) converse(ctx context.Context) error {
	opening, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	conn, err := c.dial(opening)
	if err != nil {
		return err
	}
	defer conn.Close()
	session, err := conn.NewSession(opening, nil)
	if err != nil {
		return fmt.Errorf("opening a session: %w", err)
	}
	receiver, err := session.NewReceiver(opening, c.Receive, &amqp.ReceiverOptions{
		Credit: window, MaxMessageSize: maxMessageBytes, Filters: []amqp.LinkFilter{amqp.NewSelectorFilter(c.selector())},
	})
	if err != nil {
		return fmt.Errorf("attaching to %q to receive: %w", c.Receive, err)
	}
	// In the default mode, mixed, a broker may take messages without a verdict.
	sender, err := session.NewSender(opening, c.Send, &amqp.SenderOptions{SettlementMode: amqp.SenderSettleModeUnsettled.Ptr()})
	if err != nil {
		return fmt.Errorf("attaching to %q to send: %w", c.Send, err)
	}
	c.count(connections)
	c.setState(State{Connected: true})
	c.Log.Info("connected to the interchange", "send", c.Send, "receive", c.Receive, "publicationId", c.publicationID)

	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() error { return fmt.Errorf("receiving: %w", c.receive(ctx, receiver)) })
	both.Go(func() error { return fmt.Errorf("sending: %w", c.send(ctx, sender)) })
	return both.Wait()
}

// dial logs in with the URL's password, or else with our certificate. A broker
// that checks the certificate in TLS alone offers no EXTERNAL mechanism.
func (c *Client) dial(ctx context.Context) (*amqp.Conn, error) {
	// go-amqp writes the server's name into the configuration that it is given.
	options := &amqp.ConnOptions{TLSConfig: c.tls().Clone(), IdleTimeout: idleTimeout, WriteTimeout: ioTimeout}
	if c.TLS.Cert != "" && c.url.User == nil {
		options.SASLType = amqp.SASLTypeExternal("")
		conn, err := amqp.Dial(ctx, c.URL, options)
		if err == nil || !strings.Contains(err.Error(), "no supported auth mechanism") { // It has no type of its own.
			return conn, err
		}
	}
	options.SASLType = amqp.SASLTypeAnonymous() // Dial prefers a password in the URL.
	return amqp.Dial(ctx, c.URL, options)
}

func (c *Client) receive(ctx context.Context, receiver *amqp.Receiver) error {
	for {
		m, err := receiver.Receive(ctx, nil)
		if err != nil {
			return err
		}
		switch message, verdict := c.admit(m); verdict {
		case refusedBody, refusedSize:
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

// send empties the outbox without waiting for each verdict, so that a distant
// interchange does not limit us to one message for each round trip.
func (c *Client) send(ctx context.Context, sender *amqp.Sender) error {
	both, ctx := errgroup.WithContext(ctx)
	receipts := make(chan amqp.SendReceipt, window)
	both.Go(func() error { return c.settle(ctx, receipts) })
	both.Go(func() error {
		c.outbox.repeatAll()
		due := make(chan struct{}, 1)
		ring := func() { due <- struct{}{} }
		timer := c.Clock.AfterFunc(min(firstRepeat, c.Repeat), ring)
		defer func() { timer.Stop() }()
		for {
			if m := c.next(); m != nil {
				// This waits for credit, which a broker in trouble never gives.
				sending, cancel := context.WithTimeout(ctx, ioTimeout)
				receipt, err := sender.SendWithReceipt(sending, m, nil)
				cancel()
				if err != nil {
					return err
				}
				select {
				case receipts <- receipt:
					continue
				case <-ctx.Done():
					return ctx.Err()
				}
			}
			select {
			case <-c.wake:
			case <-due:
				c.outbox.repeatAll()
				timer = c.Clock.AfterFunc(c.Repeat, ring)
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	})
	return both.Wait()
}

// next returns the next message to send, or nil.
func (c *Client) next() *amqp.Message {
	for {
		e, ok := c.outbox.take(c.Clock.Now(), c.count)
		if !ok {
			return nil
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
		return c.compose(w, e.tiles)
	}
}

// settle counts the verdicts. What was not accepted goes again with the next
// repetition. Sender.Send would report a released message as a success.
func (c *Client) settle(ctx context.Context, receipts <-chan amqp.SendReceipt) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case receipt := <-receipts:
			waiting, cancel := context.WithTimeout(ctx, ioTimeout)
			verdict, err := receipt.Wait(waiting)
			cancel()
			if err != nil {
				return fmt.Errorf("waiting for a message to be settled: %w", err)
			}
			switch verdict := verdict.(type) {
			case *amqp.StateAccepted:
				c.count(sent)
			case *amqp.StateRejected:
				c.complain(rejected, "the interchange rejected a warning", "cause", verdict.Error)
			default:
				c.complain(released, "the interchange did not take a warning")
			}
		}
	}
}
