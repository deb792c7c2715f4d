// Package client calls an edge's REST routes: it reports, updates, cancels and
// lists hazards. It repeats a request that the edge could not take, and waits
// as long as the edge's Retry-After asks.
package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
)

// NoRetries is the Config.RetryFor that has each request tried once.
const NoRetries time.Duration = -1

// Without a Retry-After, the wait between attempts doubles from firstBackoff to lastBackoff.
const (
	firstBackoff = 100 * time.Millisecond
	lastBackoff  = 2 * time.Second
)

// Config says which edge to call, and as whom.
type Config struct {
	// URL is the edge's or its V2X app's, such as http://127.0.0.1:8080.
	URL string
	// Token is a sensor's or an operator's, if the edge asks for tokens.
	Token string
	// Sensor names the sensor in whose place an operator acts.
	Sensor string
	// TLS holds the CA to trust and the certificate to show. Nil trusts the system's CAs.
	TLS *tls.Config
	// Timeout limits one attempt. The default is 10 s.
	Timeout time.Duration
	// RetryFor is how long after its first attempt a request may be tried
	// again. The default is 30 s. The context can end it sooner.
	RetryFor time.Duration
}

// Client is safe for concurrent use.
type Client struct {
	cfg   Config
	http  *http.Client
	clock clock.Clock
}

// New checks the configuration. It does not connect.
func New(cfg Config) (*Client, error) {
	u, err := url.Parse(cfg.URL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("the URL must be such as http://HOST:8080")
	}
	cfg.URL, cfg.Token = strings.TrimRight(cfg.URL, "/"), strings.TrimSpace(cfg.Token)
	cfg.RetryFor = cmp.Or(cfg.RetryFor, 30*time.Second)
	return &Client{cfg: cfg, clock: clock.System{}, http: &http.Client{
		Timeout: cmp.Or(cfg.Timeout, 10*time.Second),
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: cfg.TLS.Clone(),
			MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute,
		},
		// After a 301 or 302, net/http would send a GET, and its 200 would pass for a receipt.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Close closes the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Ready returns nil if the edge takes reports now. It asks once.
func (c *Client) Ready(ctx context.Context) error {
	_, err := c.attempt(ctx, request{method: http.MethodGet, path: "/readyz"})
	return err
}

type request struct {
	method, path string
	query        url.Values
	body         []byte
	// answer, if set, takes the JSON of a success.
	answer any
}

// do sends a request until the edge gives a lasting answer or the time is up.
// It also reports whether an attempt that failed may have taken effect.
func (c *Client) do(ctx context.Context, r request) (status int, unsure bool, err error) {
	if c.cfg.Sensor != "" {
		r.query.Set("sensor", c.cfg.Sensor)
	}
	deadline := c.clock.Now().Add(c.cfg.RetryFor)
	for backoff := firstBackoff; ; backoff = min(2*backoff, lastBackoff) {
		status, err = c.attempt(ctx, r)
		if !errors.Is(err, ErrUnavailable) && !errors.Is(err, ErrLimited) {
			return status, unsure, err
		}
		unsure = unsure || errors.Is(err, ErrUnavailable)
		wait := max(RetryAfter(err), backoff/2) + rand.N(backoff/2)
		if c.clock.Now().Add(wait).After(deadline) {
			return status, unsure, err
		}
		due := make(chan struct{})
		timer := c.clock.AfterFunc(wait, func() { close(due) })
		select {
		case <-due:
		case <-ctx.Done():
			timer.Stop()
			return status, unsure, fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

func (c *Client) attempt(ctx context.Context, r request) (int, error) {
	target := c.cfg.URL + r.path
	if len(r.query) > 0 {
		target += "?" + r.query.Encode()
	}
	sent, err := http.NewRequestWithContext(ctx, r.method, target, bytes.NewReader(r.body))
	if err != nil {
		return 0, err
	}
	if r.body != nil {
		sent.Header.Set("Content-Type", "application/json")
	}
	if c.cfg.Token != "" {
		sent.Header.Set("Authorization", "Bearer "+c.cfg.Token)
	}
	response, err := c.http.Do(sent)
	if err != nil {
		return 0, transportError(ctx, err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return response.StatusCode, newError(r, response, c.clock.Now())
	}
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, transportError(ctx, err)
	}
	if r.answer != nil {
		if err := json.Unmarshal(body, r.answer); err != nil {
			return 0, fmt.Errorf("%s %s: the answer is not an edge's: %w", r.method, r.path, err)
		}
	}
	return response.StatusCode, nil
}

// transportError marks the failures that may pass. A certificate that is not trusted will not.
func transportError(ctx context.Context, err error) error {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted || ctx.Err() != nil || errors.Is(err, http.ErrSchemeMismatch) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}
