package obu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/url"
	"strings"
	"sync"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

const (
	// paho pings up to 5 s late, and a broker allows half of this for lateness.
	keepAlive     = 30 * time.Second
	deadAfter     = 8 * time.Second
	answerTimeout = 10 * time.Second
	firstRetry    = 100 * time.Millisecond
	slowestRetry  = 2 * time.Second
	maxSteps      = 1024
	maxPacket     = 1 << 20
)

// step is what one fix changes.
type step struct {
	subscribe, unsubscribe []quadkey.Tile
	fix                    Fix
}

// session keeps a broker's subscriptions in step with the vehicle's tiles. Each
// connection is clean and has a paho client of its own: the broker's replay on
// SUBSCRIBE brings what was missed, and nothing stale is left in flight.
type session struct {
	options  mqtt.ClientOptions
	log      *slog.Logger
	counters *counters
	onTile   func(TileChange)
	objects  bool // subscribe to them too
	// resignAfter tells how long a signature stays fresh.
	resignAfter func() time.Duration
	wake        chan struct{}

	mu      sync.Mutex
	tiles   map[quadkey.Tile]struct{} // once all steps are done
	fix     Fix
	steps   []step
	resync  bool // steps were forgotten: compare tiles with what the broker has
	cam     []byte
	outbox  outbox
	up      bool
	settled chan struct{} // closed while the broker has confirmed everything
}

// parseBroker fills in the scheme and port where they are left out. Its errors
// do not quote the URL, which may hold a password.
func parseBroker(text string) (*url.URL, error) {
	if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
		text = "mqtt://" + text
	}
	u, err := url.Parse(text)
	if err == nil && u.Hostname() != "" {
		ports := map[string]string{"mqtt": "1883", "tcp": "1883", "mqtts": "8883", "ssl": "8883", "tls": "8883", "ws": "80", "wss": "443"}
		if port, known := ports[u.Scheme]; known {
			if u.Port() == "" {
				u.Host = net.JoinHostPort(u.Hostname(), port)
			}
			return u, nil
		}
	}
	return nil, errors.New("broker: want mqtt://HOST:PORT, mqtts://HOST:PORT, ws://HOST:PORT/PATH or wss://HOST:PORT/PATH")
}

func newSession(cfg Config, counters *counters, onTile func(TileChange), onPacket func(topic string, packet []byte)) (*session, error) {
	broker, err := parseBroker(cfg.Broker)
	if err != nil {
		return nil, err
	}
	// The station id is on the air for all to hear, and whoever knows a client id can take it over.
	options := mqtt.NewClientOptions().SetClientID(fmt.Sprintf("obu%016x", rand.Uint64())).
		SetProtocolVersion(4).SetAutoReconnect(false).SetTLSConfig(cfg.TLS).
		SetKeepAlive(keepAlive).SetPingTimeout(answerTimeout).SetConnectTimeout(answerTimeout).SetWriteTimeout(answerTimeout).
		SetLogger(slog.New(slog.DiscardHandler)). // the default formats each debug line, only to throw it away
		SetDefaultPublishHandler(func(_ mqtt.Client, m mqtt.Message) { onPacket(m.Topic(), m.Payload()) })
	// A link that has silently died must be noticed while its warnings still
	// matter. The kernel can watch for that however busy either end is.
	options.Dialer.KeepAliveConfig = net.KeepAliveConfig{Enable: true, Idle: deadAfter / 2, Interval: deadAfter / 8, Count: 4}
	options.Dialer.Control = limitSilence
	options.Servers, options.MaxIncomingPacketSize = []*url.URL{broker}, maxPacket
	if cfg.Token != "" {
		options.SetUsername(cmp.Or(cfg.User, "vehicle")).SetPassword(cfg.Token)
	}
	return &session{
		options: *options, log: cfg.Log.With("broker", broker.Host), counters: counters, onTile: onTile, objects: cfg.Objects || cfg.OnObjects != nil,
		wake: make(chan struct{}, 1), tiles: map[quadkey.Tile]struct{}{}, settled: make(chan struct{}),
	}, nil
}

// change queues a step. It never waits for the broker.
func (s *session) change(next step) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fix = next.fix
	if len(next.subscribe)+len(next.unsubscribe) == 0 {
		return
	}
	for _, tile := range next.subscribe {
		s.tiles[tile] = struct{}{}
	}
	for _, tile := range next.unsubscribe {
		delete(s.tiles, tile)
	}
	switch {
	case !s.up || s.resync:
	case len(s.steps) == maxSteps:
		s.counters.add("tile_changes_merged")
		s.steps, s.resync = nil, true
	default:
		s.steps = append(s.steps, next)
	}
	s.unsettle()
}

// sendCAM queues a CAM for the uplink, in place of one that still waits.
func (s *session) sendCAM(packet []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cam != nil {
		s.counters.add("uplink_cams_superseded")
	}
	s.cam = packet
	s.rouse()
}

// sendDENM gives a DENM to the outbox.
func (s *session) sendDENM(d *ownDENM) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.outbox.add(d, s.up); err != nil {
		s.counters.add("uplink_full")
		return err
	}
	s.unsettle()
	return nil
}

// unsettle notes that there is work. The caller holds mu.
func (s *session) unsettle() {
	if isClosed(s.settled) {
		s.settled = make(chan struct{})
	}
	s.rouse()
}

func (s *session) rouse() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// run connects again and again until ctx ends. It fails only where the very
// first login is refused, which no retry would mend.
func (s *session) run(ctx context.Context) error {
	retry, everUp, lastFault := firstRetry, false, ""
	for {
		began := time.Now()
		wasUp, err := s.connect(ctx)
		if ctx.Err() != nil {
			return nil
		}
		refused := errors.Is(err, packets.ErrorRefusedNotAuthorised) || errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword)
		if refused && !everUp {
			return fmt.Errorf("the broker refused the login, so check the token: %w", err)
		}
		if wasUp {
			everUp, lastFault = true, ""
			s.counters.add("connections_lost")
			s.log.Warn("lost the broker; connecting again", "error", err)
			if time.Since(began) > slowestRetry {
				retry = firstRetry
			}
		} else if s.counters.add("connections_failed"); err.Error() != lastFault {
			lastFault = err.Error()
			s.log.Warn("cannot reach the broker; trying again", "error", err)
		}
		select {
		case <-time.After(retry/2 + rand.N(retry/2)): // so that a fleet does not come back as one
			retry = min(2*retry, slowestRetry)
		case <-ctx.Done():
			return nil
		}
	}
}

// connect serves one connection until it fails or ctx ends.
func (s *session) connect(ctx context.Context) (wasUp bool, err error) {
	ctx, lost := context.WithCancelCause(ctx)
	defer lost(nil)
	options := s.options
	options.OnConnectionLost = func(_ mqtt.Client, err error) { lost(err) }
	c := &connection{session: s, client: mqtt.NewClient(&options), held: map[quadkey.Tile]struct{}{}}
	defer c.client.Disconnect(250)
	if err := await(ctx, c.client.Connect()); err != nil {
		return false, err
	}
	s.counters.add("connections")
	s.log.Info("connected")
	s.setUp(true)
	defer s.setUp(false)
	for {
		if err := c.work(ctx); err != nil {
			return true, err
		}
		select {
		case <-s.wake:
		case <-c.resend:
		case <-ctx.Done():
			return true, context.Cause(ctx)
		}
	}
}

func (s *session) setUp(up bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.up, s.resync, s.steps = up, true, nil
	s.outbox.restart()
	if s.cam != nil { // where the vehicle was is of no use now
		s.counters.add("uplink_cams_superseded")
		s.cam = nil
	}
	s.unsettle()
}

func await(ctx context.Context, token mqtt.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(answerTimeout):
		return fmt.Errorf("no answer in %v", answerTimeout)
	}
}
