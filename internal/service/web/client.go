package web

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"
)

const (
	maxIdle, maxDialling = 256, 64
	dialTimeout          = time.Second
)

// Client puts questions to one service, which must be safe to ask twice. It
// writes and reads on the caller's goroutine: http.Client hands each request
// through two more, which took a tenth of the processor time of a report.
type Client struct {
	address, prefix, headers string
	// secure is nil without TLS.
	secure   func() *tls.Config
	idle     chan *clientConn
	dialling chan struct{}
}

type clientConn struct {
	net.Conn
	in *bufio.Reader
}

// NewClient returns a client of the service at an http or https URL.
func NewClient(base string, secure func() *tls.Config) (*Client, error) {
	u, err := url.Parse(base)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("must be a URL such as http://HOST:PORT") // the cause would show a password
	}
	c := &Client{
		address: u.Host, prefix: strings.TrimSuffix(u.EscapedPath(), "/"), headers: "Host: " + u.Host + "\r\n",
		idle: make(chan *clientConn, maxIdle), dialling: make(chan struct{}, maxDialling),
	}
	port := "80"
	if u.Scheme == "https" {
		c.secure, port = secure, "443"
	}
	if u.Port() == "" {
		c.address = net.JoinHostPort(u.Hostname(), port)
	}
	if u.User != nil {
		password, _ := u.User.Password()
		c.headers += "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password)) + "\r\n"
	}
	return c, nil
}

// Question is a GET or, with a body, a POST of JSON.
type Question struct {
	Path string
	Body []byte
	// Event is the id of the event that it is asked for.
	Event    string
	Deadline time.Time
	// MaxAnswer bounds the answer's bytes.
	MaxAnswer int64
}

// Ask puts the answer's body in answer, and returns its status.
func (c *Client) Ask(q Question, answer *bytes.Buffer) (int, error) {
	const line = "%s %s%s HTTP/1.1\r\n%s" + eventHeader + ": %s\r\n"
	request := make([]byte, 0, 256+len(q.Body))
	if q.Body == nil {
		request = append(fmt.Appendf(request, line, http.MethodGet, c.prefix, q.Path, c.headers, url.PathEscape(q.Event)), "\r\n"...)
	} else {
		request = fmt.Appendf(request, line+"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s",
			http.MethodPost, c.prefix, q.Path, c.headers, url.PathEscape(q.Event), len(q.Body), q.Body)
	}
	for {
		conn, fresh, err := c.take(q.Deadline)
		if err != nil {
			return 0, err
		}
		response, err := conn.exchange(request, q, answer) //nolint:bodyclose // it was read to its end, or its connection is closed
		if err == nil && !response.Close {
			c.keep(conn)
		} else {
			go conn.Close() // TLS may wait to say goodbye
		}
		switch {
		case err == nil:
			return response.StatusCode, nil
		case fresh || response != nil || errors.Is(err, os.ErrDeadlineExceeded):
			return 0, err
		} // else the service had closed an idle connection
	}
}

func (conn *clientConn) exchange(request []byte, q Question, answer *bytes.Buffer) (*http.Response, error) {
	_ = conn.SetDeadline(q.Deadline)
	if _, err := conn.Write(request); err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(conn.in, nil)
	if err != nil {
		return nil, err
	}
	answer.Reset()
	if _, err = answer.ReadFrom(io.LimitReader(response.Body, q.MaxAnswer+1)); int64(answer.Len()) > q.MaxAnswer {
		err = fmt.Errorf("the answer is longer than %d bytes", q.MaxAnswer)
	} else if response.StatusCode < http.StatusOK { // the real answer would be taken for the next question's
		err = errors.New(response.Status)
	}
	return response, err
}

// take returns an idle connection or a new one. One that takes too long to
// make, as with a slow name server, is still there for the next question.
func (c *Client) take(deadline time.Time) (conn *clientConn, fresh bool, err error) {
	select {
	case conn = <-c.idle:
		return conn, false, nil
	default:
	}
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	dialled := make(chan error, 1)
	for slot := c.dialling; ; {
		select {
		case slot <- struct{}{}:
			slot = nil
			go func() { dialled <- c.dial() }()
		case conn = <-c.idle:
			return conn, true, nil
		case err = <-dialled:
			if err != nil {
				return nil, false, err
			}
			select {
			case conn = <-c.idle:
				return conn, true, nil
			default: // another question took it
				slot = c.dialling
			}
		case <-ctx.Done():
			return nil, false, fmt.Errorf("connecting: %w", os.ErrDeadlineExceeded)
		}
	}
}

func (c *Client) dial() error {
	defer func() { <-c.dialling }()
	plain := &net.Dialer{Timeout: dialTimeout}
	dial := plain.DialContext
	if c.secure != nil {
		dial = (&tls.Dialer{NetDialer: plain, Config: c.secure()}).DialContext
	}
	conn, err := dial(context.Background(), "tcp", c.address)
	if err == nil {
		c.keep(&clientConn{conn, bufio.NewReader(conn)})
	}
	return err
}

func (c *Client) keep(conn *clientConn) {
	select {
	case c.idle <- conn:
	default:
		go conn.Close()
	}
}

// Close ends the idle connections.
func (c *Client) Close() {
	for {
		select {
		case conn := <-c.idle:
			_ = conn.Close()
		default:
			return
		}
	}
}
