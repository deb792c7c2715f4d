// Package stack is the roadside ITS station, and the one service with state.
// It turns requests into DENMs, sends them to the broker and over the radio,
// stores them, and relays the warnings of other stations.
package stack

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/interchange"
)

// The defaults of a Config.
const (
	defaultDeadBand        = 2.0
	defaultVehicleReach    = 10_000
	defaultVehicleValidity = time.Hour
	defaultHistoryAge      = 90 * 24 * time.Hour
	defaultHistoryBytes    = 1 << 30
)

// Config is what a stack needs.
type Config struct {
	// HTTP is the address of health, metrics and the LDM.
	HTTP string
	// Metrics, where set, is the address of /metrics in place of HTTP.
	Metrics string
	TLS     certs.Files
	// Tokens is the token file. Without one the LDM is served to loopback only.
	Tokens string
	// Broker is the broker's URL, and ServicePassword the password of its user "service".
	Broker, ServicePassword string
	// Publish is "geocast", the default, or "topics" for an ordinary broker.
	Publish string
	// Data is the folder of the store.
	Data string
	// HistoryAge and HistoryBytes say how much history the store keeps. 0 is the default.
	HistoryAge   time.Duration
	HistoryBytes int64
	// DeadBand is how many metres a report may move and still be a repeat. Nil is the default.
	DeadBand *float64
	// VehicleReach, in metres, and VehicleValidity limit a vehicle's own warning. 0 is the default.
	VehicleReach    float64
	VehicleValidity time.Duration
	// VehicleNegations lets a vehicle end the event of another station.
	VehicleNegations bool

	// StationID 0 keeps the stored id, which at the first start is chosen at random.
	StationID uint32
	Position  *geo.Position
	// Radio is the radio's URL, and Pcap a file in which to record its frames.
	Radio, Pcap string
	MIB         router.MIB
	DCC         dcc.Algorithm
	// RelayRadio says whether DENMs heard on the radio go to the broker. Nil
	// means that they do if the PKI's policy is strict.
	RelayRadio *bool
	// PKI turns signing and verifying on where its Dir is set.
	PKI security.Config

	// NATS, where set, holds the state of the edge named Edge in JetStream, on
	// NATSReplicas servers: 0 is three in a cluster, and else one.
	NATS, Edge   string
	NATSReplicas int
	// Elect, where set, chooses which standby claims the state first. It calls lead
	// for each term, with a context that ends with it, and returns when ctx ends.
	Elect func(ctx context.Context, lead func(context.Context)) error
	// Region is the quadkeys that this edge serves. With it the edge federates
	// with others, on the NATS at Federation or else at NATS.
	Region     []string
	Federation string
	// Interchange is used where its URL is set.
	Interchange interchange.Config
	// Notify, where set, is told of changes of leader and of the radio's faults.
	Notify func(fault bool, reason, message string)

	Settings *settings.Live
	Clock    clock.Clock
	Log      *slog.Logger
	// Shared, where set, serves in place of HTTP.
	Shared *web.Server
}

// stack is what lasts as long as the process. What lasts one term is a leader.
type stack struct {
	Config
	link     link.Link
	security *security.Entity // nil without a PKI
	tokens   *token.Set       // nil without a token file
	nats     *nats.Conn       // nil with a file
	region   []quadkey.Tile
	metrics  *metrics
	complain rate.Sometimes

	leader atomic.Pointer[leader]
	// standby says why this stack could not take over now; it holds nil if it could.
	standby atomic.Pointer[error]
	// remembered is what the next leader's store may lack: see handover.go.
	remembered []*pb.Remembered
	moving     atomic.Pointer[move]
}

// Run serves until ctx ends.
func Run(ctx context.Context, cfg Config) (err error) {
	cfg.DeadBand = cmp.Or(cfg.DeadBand, new(defaultDeadBand))
	cfg.VehicleReach, cfg.VehicleValidity = cmp.Or(cfg.VehicleReach, defaultVehicleReach), cmp.Or(cfg.VehicleValidity, defaultVehicleValidity)
	cfg.HistoryAge, cfg.HistoryBytes = cmp.Or(cfg.HistoryAge, defaultHistoryAge), cmp.Or(cfg.HistoryBytes, defaultHistoryBytes)
	cfg.Clock, cfg.Log = clock.OrSystem(cfg.Clock), web.Logger(cfg.Log).With("service", "stack")
	if cfg.Notify == nil {
		cfg.Notify = func(bool, string, string) {}
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	s := &stack{Config: cfg, complain: rate.Sometimes{First: 10, Interval: time.Second}}
	s.standby.Store(new(errors.New("starting")))
	if err := s.check(); err != nil {
		return err
	}
	if s.tokens, err = token.Open(cfg.Tokens, s.Log); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	s.PKI.Signs, s.PKI.Clock, s.PKI.Log = true, s.Clock, s.Log
	if s.security, err = security.Load(ctx, s.PKI); err != nil {
		return err
	}
	if err := s.openLink(); err != nil {
		return err
	}
	if s.link != nil {
		defer s.link.Close()
	}
	s.metrics = newMetrics(s)

	group.Go(func() error { return s.runElection(ctx) })
	group.Go(func() error {
		engine := web.NewEngine(s.Log)
		engine.GET("/v1/ldm", web.Allow(s.tokens, token.Operator), s.serveLDM)
		return web.Host(ctx, web.Config{Addr: cfg.HTTP, Metrics: cfg.Metrics, TLS: cfg.TLS, Log: s.Log, Shared: cfg.Shared}, web.Service{
			Name: "stack", Handler: engine, Prefixes: []string{"/v1/ldm"}, Ready: s.ready, Metrics: s.metrics.registry,
		})
	})
	return group.Wait()
}

func (s *stack) check() error {
	switch {
	case s.Publish != "" && s.Publish != "geocast" && s.Publish != "topics":
		return fmt.Errorf("--publish %q: use geocast or topics", s.Publish)
	case !(*s.DeadBand >= 0 && *s.DeadBand <= 1000):
		return fmt.Errorf("--dead-band %v: give 0 to 1000 metres", *s.DeadBand)
	case !(s.VehicleReach > 0) || s.VehicleValidity < 0:
		return errors.New("--vehicle-reach and --vehicle-validity must be above 0")
	case s.HistoryAge < 0 || s.HistoryBytes < 0:
		return errors.New("--history-days and --history-mb must be above 0")
	case s.Radio != "" && s.Position == nil:
		return errors.New("--radio needs --position LAT,LON: every packet states where it was sent from")
	case s.Data == "" && s.NATS == "":
		return errors.New("--data: name a folder for the live events, or give --nats")
	case s.Elect != nil && s.NATS == "":
		return errors.New("--lease needs --nats, where a standby finds the live events")
	case len(s.Region) > 0 && s.NATS == "" && s.Federation == "" && s.Interchange.URL == "":
		return errors.New("--region needs --nats or --federation, where the other edges are, or --interchange")
	case s.Federation != "" && len(s.Region) == 0:
		return errors.New("--federation needs --region, the quadkeys that this edge serves")
	}
	for _, key := range s.Region {
		tile, err := quadkey.Parse(key)
		if err != nil || tile.Z == 0 {
			return fmt.Errorf("--region %q: a quadkey is 1 to %d digits from 0 to 3", key, quadkey.MaxZoom)
		}
		s.region = append(s.region, tile)
	}
	return nil
}

func (s *stack) openLink() error {
	if s.Radio != "" {
		radio, err := link.Open(s.Radio, link.Options{Log: s.Log, OnState: func(state link.State) {
			if state.Up {
				s.Notify(false, "RadioUp", "The radio works again.")
			} else {
				s.Notify(true, "RadioDown", fmt.Sprintf("The radio has failed: %v", state.Err))
			}
		}})
		if err != nil {
			s.Notify(true, "RadioDown", fmt.Sprintf("The radio cannot be opened: %v", err))
			return err
		}
		s.link = radio
	}
	if s.Pcap == "" {
		return nil
	}
	file, err := os.Create(s.Pcap)
	if err == nil {
		var recorder *link.Recorder
		if recorder, err = link.NewRecorder(s.link, file, s.Clock, s.Log); err == nil {
			s.link = recorder
			return nil
		}
		_ = file.Close()
	}
	if s.link != nil {
		_ = s.link.Close()
	}
	return fmt.Errorf("--pcap: %w", err)
}

func (s *stack) ready(context.Context) error {
	if s.moving.Load() != nil {
		return errMoving
	}
	if l := s.leader.Load(); l != nil {
		return l.fault()
	}
	return errors.Join(*s.standby.Load(), s.security.Health())
}

// warn logs bad input, but never a flood of it.
func (s *stack) warn(message string, args ...any) {
	s.complain.Do(func() { s.Log.Warn(message, args...) })
}
