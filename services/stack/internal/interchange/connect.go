package interchange

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/Azure/go-amqp"
)

const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 2 * time.Second
	// ioTimeout bounds the handshake, and the wait for a message to be settled.
	ioTimeout = 10 * time.Second
	// idleTimeout finds a peer that has gone without a word.
	idleTimeout = 30 * time.Second
)

type direction int

const (
	receiving direction = iota
	sending
)

func (d direction) String() string { return [...]string{"receiving", "sending"}[d] }

// Run keeps both directions attached until ctx ends.
func (c *Client) Run(ctx context.Context) {
	var both sync.WaitGroup
	both.Go(func() { c.keep(ctx, receiving, c.receive) })
	both.Go(func() { c.keep(ctx, sending, c.send) })
	both.Wait()
}

// keep runs one direction again and again. The two share a connection until one
// fails soon after it has connected. Each then takes a connection of its
// own, since some brokers refuse a link by ending its session or connection.
func (c *Client) keep(ctx context.Context, d direction, work func(context.Context, *connection) error) {
	for retry, alone := firstRetry, false; ; retry = min(2*retry, lastRetry) {
		conn, err := c.acquire(ctx, alone)
		if alone = false; err == nil {
			start := c.Clock.Now()
			err = work(ctx, conn)
			c.release(conn)
			if alone = c.Clock.Now().Sub(start) < ioTimeout; !alone {
				retry = firstRetry
			}
		}
		if ctx.Err() != nil {
			c.setFault(d, errors.New("stopped"))
			return
		}
		c.count(failures)
		if c.setFault(d, err) {
			c.Log.Warn("no link to the interchange; trying again", "direction", d.String(), "cause", err)
		}
		waiting, over := context.WithCancel(ctx)
		timer := c.Clock.AfterFunc(retry, over)
		<-waiting.Done()
		timer.Stop()
		over()
	}
}

// connection is a connection with its one session.
type connection struct {
	*amqp.Conn
	session *amqp.Session
}

func (c *Client) acquire(ctx context.Context, alone bool) (_ *connection, err error) {
	if alone {
		return c.connect(ctx)
	}
	c.sharing.Lock()
	defer c.sharing.Unlock()
	if c.shared == nil {
		c.shared, err = c.connect(ctx)
	}
	return c.shared, err
}

// release closes a connection on which something has failed. Links and sessions are not repaired one by one.
func (c *Client) release(conn *connection) {
	c.sharing.Lock()
	if c.shared == conn {
		c.shared = nil
	}
	c.sharing.Unlock()
	_ = conn.Close()
}

func (c *Client) connect(ctx context.Context) (*connection, error) {
	ctx, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	conn, err := c.login(ctx)
	if err != nil {
		return nil, err
	}
	session, err := conn.NewSession(ctx, nil)
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("opening a session: %w", err)
	}
	c.count(connections)
	return &connection{conn, session}, nil
}

// login uses the URL's password, or else our certificate. A broker that checks
// the certificate in TLS alone offers no EXTERNAL mechanism.
func (c *Client) login(ctx context.Context) (*amqp.Conn, error) {
	if user := c.url.User; user != nil {
		password, _ := user.Password()
		return c.dial(ctx, amqp.SASLTypePlain(user.Username(), password))
	}
	if c.TLS.Cert != "" {
		conn, err := c.dial(ctx, amqp.SASLTypeExternal(""))
		if err == nil || !strings.Contains(err.Error(), "no supported auth mechanism") { // It has no type of its own.
			return conn, err
		}
	}
	return c.dial(ctx, amqp.SASLTypeAnonymous())
}

func (c *Client) dial(ctx context.Context, login amqp.SASLType) (*amqp.Conn, error) {
	dial, port := new(net.Dialer).DialContext, "5672"
	if c.url.Scheme == "amqps" {
		dial, port = (&tls.Dialer{Config: c.tls()}).DialContext, "5671"
	}
	socket, err := dial(ctx, "tcp", net.JoinHostPort(c.url.Hostname(), cmp.Or(c.url.Port(), port)))
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	conn, err := amqp.NewConn(ctx, newScreen(socket), &amqp.ConnOptions{
		HostName: c.url.Hostname(), SASLType: login, IdleTimeout: idleTimeout, WriteTimeout: ioTimeout,
	})
	if err != nil {
		_ = socket.Close()
	}
	return conn, err
}
