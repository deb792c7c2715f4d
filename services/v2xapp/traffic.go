package v2xapp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	// peerTimeout and probeTimeout together stay within the 3 s of the chart's probe.
	peerTimeout = 1500 * time.Millisecond
	// startTime is how long a new replica gets no traffic unless it is ready.
	startTime = 10 * time.Second
)

// trafficGate tells a load balancer whether to send callers here. A replica that
// is not ready stands back only for one that is. If all did, callers would meet
// a refused connection in place of 503, and the map could not say what is wrong.
type trafficGate struct {
	probe func(context.Context) error
	// host has the address of every replica. It is empty where there are no others.
	scheme, host, port string
	http               *http.Client
	started            time.Time
	wasReady           atomic.Bool
}

func newTrafficGate(cfg Config, probe func(context.Context) error) (*trafficGate, error) {
	g := &trafficGate{probe: probe, scheme: "http", started: time.Now()}
	// A certificate does not name a pod's address. Nothing secret is sent, and only the status is read.
	g.http = &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}} //nolint:gosec // as said
	if cfg.TLS.Cert != "" {
		g.scheme = "https"
	}
	var err error
	if g.host, g.port, err = net.SplitHostPort(cfg.Peers); cfg.Peers != "" && (err != nil || g.host == "" || g.port == "") {
		return nil, errors.New("--peers: must be HOST:PORT, where HOST has the address of every replica")
	}
	return g, nil
}

// ready says why a warning would not get through.
func (g *trafficGate) ready(ctx context.Context) error {
	err := g.probe(ctx)
	if err == nil {
		g.wasReady.Store(true)
	}
	return err
}

// check says why callers should go elsewhere.
func (g *trafficGate) check(ctx context.Context) error {
	err := g.ready(ctx)
	switch {
	case err == nil:
	case !g.wasReady.Load() && time.Since(g.started) < startTime:
		return err
	case g.host != "" && g.anyPeerReady(ctx):
		return fmt.Errorf("%w; another replica is ready", err)
	}
	return nil
}

func (g *trafficGate) anyPeerReady(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	addresses, _ := net.DefaultResolver.LookupHost(ctx, g.host) // a replica that cannot find the others must not count on them
	answers := make(chan bool, len(addresses))
	for _, address := range addresses {
		go func() { answers <- g.isReady(ctx, net.JoinHostPort(address, g.port)) }()
	}
	for range addresses {
		if <-answers {
			return true
		}
	}
	return false
}

func (g *trafficGate) isReady(ctx context.Context, address string) bool {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, g.scheme+"://"+address+"/readyz", nil)
	if err != nil {
		return false
	}
	response, err := g.http.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}
