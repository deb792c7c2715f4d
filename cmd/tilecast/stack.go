package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/tilecast/tilecast/internal/host/capability"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/services/stack"
)

func init() {
	commands = append(commands, command{"stack", groupServices, "Run the roadside station: DENMs, the radio and the store.", &stackCommand{}})
}

// stationFlags are those of the stack, alone or in an edge.
type stationFlags struct {
	Data string `default:"data" help:"Folder of the events and their history."`

	DeadBand         float64       `group:"Events" default:"2" placeholder:"METRES" help:"A report that moves less than this, 10° and 1 m/s is a repeat; 0 sends every change."`
	HistoryDays      uint16        `group:"Events" default:"90" help:"Keep the history for so many days."`
	HistoryMB        uint32        `group:"Events" name:"history-mb" default:"1024" help:"Keep at most so many MiB of history."`
	VehicleReach     float64       `group:"Events" default:"10000" placeholder:"METRES" help:"How far a vehicle's own warning may reach."`
	VehicleValidity  time.Duration `group:"Events" default:"1h" help:"How long a vehicle's own warning may be valid."`
	VehicleNegations bool          `group:"Events" help:"Let a vehicle end the event of another station."`

	StationID  uint32        `group:"Station" placeholder:"N" help:"The station's id; by default one chosen at the first start."`
	Position   *geo.Position `group:"Station" placeholder:"LAT,LON" help:"Where the antenna stands."`
	Radio      string        `group:"Station" placeholder:"URL" help:"ocb://wlan0?channel=180, eth://veth0 or udp://HOST:PORT?listen=ADDR."`
	Pcap       string        `group:"Station" placeholder:"FILE" help:"Record the frames sent and heard."`
	GN         router.MIB    `group:"Station" name:"gn" placeholder:"KEY=VALUE,…" help:"GeoNetworking constants, such as hop-limit=5."`
	DCC        dcc.Algorithm `group:"Station" name:"dcc" default:"auto" help:"Congestion control: auto, off, reactive or adaptive."`
	RelayRadio *bool         `group:"Station" negatable:"" help:"Relay DENMs from the radio to MQTT; on by default only with --pki-policy strict."`

	Signing pkiFlags `embed:""`

	NATS         natsFlags `embed:""`
	NATSReplicas int       `group:"Replicas and federation" name:"nats-replicas" placeholder:"N" help:"Servers that hold the state; by default 3 in a cluster."`
	Lease        string    `group:"Replicas and federation" placeholder:"NAME" help:"Elect the leader through this Kubernetes Lease."`
	Region       []string  `group:"Replicas and federation" placeholder:"QUADKEY" help:"The tiles that this edge serves; turns federation on."`
	Federation   string    `group:"Replicas and federation" placeholder:"URL" help:"The NATS on which edges meet; by default --nats."`

	Interchange string           `group:"Interchange" placeholder:"URL" help:"A C-Roads interchange: amqps://HOST:PORT/ADDRESS."`
	Peer        interchangeFlags `embed:"" group:"Interchange" prefix:"interchange-"`
}

type interchangeFlags struct {
	Send        string        `placeholder:"ADDRESS" help:"Publish here, not at the URL's address."`
	Receive     string        `placeholder:"ADDRESS" help:"Consume from here, not from the URL's address."`
	Cert        string        `placeholder:"FILE" help:"PEM certificate to show."`
	Key         string        `placeholder:"FILE" help:"Its PEM key."`
	CA          string        `placeholder:"FILE" help:"The CA of the interchange's certificate."`
	Publisher   string        `default:"XX00000" help:"The publisherId: a country code and five digits."`
	Publication string        `placeholder:"NAME" help:"The rest of the publicationId; by default the station's id."`
	Country     string        `placeholder:"CC" help:"The originatingCountry; by default the publisher's."`
	Region      []string      `placeholder:"QUADKEY" help:"Take the warnings of these tiles; by default those of --region."`
	Body        string        `enum:"geonetworking,denm" default:"geonetworking" help:"Send the whole packet, or the bare denm."`
	Repeat      time.Duration `default:"1m" help:"Send live warnings again this often."`
}

func (f stationFlags) config() stack.Config {
	p := f.Peer
	return stack.Config{
		Data: f.Data, StationID: f.StationID, Position: f.Position, Radio: f.Radio, Pcap: f.Pcap, MIB: f.GN, DCC: f.DCC,
		DeadBand: &f.DeadBand, HistoryAge: time.Duration(f.HistoryDays) * 24 * time.Hour, HistoryBytes: int64(f.HistoryMB) << 20,
		VehicleReach: f.VehicleReach, VehicleValidity: f.VehicleValidity, VehicleNegations: f.VehicleNegations,
		RelayRadio: f.RelayRadio, PKI: f.Signing.securityConfig(),
		NATS: f.NATS.NATS, Edge: f.NATS.EdgeName, NATSReplicas: f.NATSReplicas, Region: f.Region, Federation: f.Federation,
		Interchange: stack.InterchangeConfig{
			URL: f.Interchange, Send: p.Send, Receive: p.Receive, TLS: certs.Files{Cert: p.Cert, Key: p.Key, CA: p.CA},
			PublisherID: p.Publisher, Publication: p.Publication, Country: p.Country, Region: p.Region,
			Body: stack.InterchangeForm(p.Body), Repeat: p.Repeat,
		},
	}
}

// attach gives a stack what the platform has for it: the radio's capabilities,
// the Lease and Events. Call detach when the stack has ended.
func (f stationFlags) attach(cfg *stack.Config, service serviceFlags, log *slog.Logger) (detach func(), err error) {
	if f.Radio != "" {
		if err := capability.RaiseNetwork(); err != nil {
			return nil, err
		}
	}
	if f.Lease != "" {
		cluster, err := service.cluster("--lease", f.Lease, log)
		if err != nil {
			return nil, err
		}
		cfg.Elect = func(ctx context.Context, lead func(context.Context)) error {
			cluster.Elect(ctx, f.Lease, service.Pod, lead)
			return nil
		}
	}
	events, err := service.recorder(log)
	cfg.Notify = events.Notify
	return events.Close, err
}

type stackCommand struct {
	HTTP    string       `default:"127.0.0.1:8083" help:"Address of health, metrics and the LDM."`
	Broker  string       `default:"mqtt://127.0.0.1:1883" help:"The broker: mqtt://, mqtts://, ws:// or wss://HOST:PORT."`
	Publish string       `enum:"geocast,topics" default:"geocast" help:"geocast, or topics for an ordinary broker such as Mosquitto."`
	Login   loginFlags   `embed:""`
	Station stationFlags `embed:""`
	Service serviceFlags `embed:""`
}

func (c *stackCommand) Run(ctx context.Context, log *slog.Logger) (err error) {
	cfg := c.Station.config()
	if cfg.Settings, err = c.Service.live(ctx, log); err != nil {
		return err
	}
	cfg.HTTP, cfg.TLS, cfg.Broker, cfg.Publish, cfg.Log = c.HTTP, c.Service.tls(), c.Broker, c.Publish, log
	cfg.Metrics, cfg.Tokens, cfg.ServicePassword = c.Service.Metrics, c.Login.Tokens, c.Login.ServicePassword
	detach, err := c.Station.attach(&cfg, c.Service, log)
	if err != nil {
		return err
	}
	defer detach()
	return stack.Run(ctx, cfg)
}
