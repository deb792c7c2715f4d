package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/vehicle"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/obu"
)

func init() {
	commands = append(commands, command{"obu", groupVehicles, "Run one vehicle, and print its warnings as JSON lines.", &obuCommand{}})
}

// vehicleFlags are those that one vehicle and a simulated fleet share.
type vehicleFlags struct {
	Broker  string `group:"Links" placeholder:"URL" help:"MQTT broker: mqtt://, mqtts://, ws:// or wss://HOST:PORT."`
	Radio   string `group:"Links" placeholder:"URL" help:"ITS-G5 radio: ocb://wlan0?channel=180, eth://veth0 or udp://HOST:PORT?listen=ADDR."`
	Token   string `group:"Links" help:"A vehicle's token, as the MQTT password. With it, CAMs and reports go on the uplink."`
	User    string `group:"Links" default:"vehicle" help:"MQTT user name that goes with the token."`
	NoCAMs  bool   `group:"Links" name:"no-cams" help:"Send no CAMs."`
	TLSCA   string `group:"Links" name:"tls-ca" placeholder:"FILE" help:"PEM certificates to trust in place of the system's."`
	TLSCert string `group:"Links" name:"tls-cert" placeholder:"FILE" help:"PEM certificate to show to a server that asks."`
	TLSKey  string `group:"Links" name:"tls-key" placeholder:"FILE" help:"Its PEM key."`

	Zoom      int           `group:"Tiles" default:"15" help:"Zoom of the tiles, 1 to 22."`
	Margin    float64       `group:"Tiles" default:"56" help:"Hold every tile within so many metres."`
	Lookahead time.Duration `group:"Tiles" default:"4s" help:"Also hold the tiles that lie this long ahead."`
	Linger    time.Duration `group:"Tiles" default:"3s" help:"Keep a tile this long after it was needed."`

	VehiclesNegate bool `name:"vehicle-negations" help:"Let a vehicle end a hazard that another station reported."`

	PKI pkiFlags `embed:""`
}

func (f vehicleFlags) config(log *slog.Logger) (obu.Config, error) {
	cfg := obu.Defaults()
	cfg.Broker, cfg.Radio, cfg.Token, cfg.User, cfg.NoCAMs, cfg.Log = f.Broker, f.Radio, f.Token, f.User, f.NoCAMs, log
	cfg.Zoom, cfg.Margin, cfg.Lookahead, cfg.Linger = f.Zoom, f.Margin, f.Lookahead, f.Linger
	cfg.VehiclesNegate = f.VehiclesNegate
	pki := f.PKI.securityConfig()
	cfg.PKI = obu.PKI{Dir: pki.Dir, Policy: string(pki.Policy), MaxCAMAge: pki.MaxCAMAge, MaxDENMAge: pki.MaxDENMAge, Countries: pki.Countries}
	secure, err := certs.Files{CA: f.TLSCA, Cert: f.TLSCert, Key: f.TLSKey}.Client(log)
	if err == nil {
		cfg.TLS = secure()
	}
	return cfg, err
}

type obuCommand struct {
	At      *geo.Position `group:"Position" placeholder:"LAT,LON" help:"Stand at this position."`
	Track   string        `group:"Position" placeholder:"FILE" help:"Follow a CSV, GPX or NMEA file, or a receiver at /dev/ttyUSB0?baud=N or tcp://HOST:PORT."`
	GPSD    string        `group:"Position" name:"gpsd" placeholder:"ADDR" help:"Follow the gpsd at HOST:PORT."`
	OBD     string        `group:"Position" name:"obd" placeholder:"PORT" help:"Take the speed from an ELM327 adapter."`
	Speedup float64       `group:"Position" default:"1" help:"Play a recorded track so many times faster."`
	Drain   time.Duration `group:"Position" default:"1.5s" help:"Listen this long after a recorded track has ended."`

	Vehicle vehicleFlags `embed:""`

	Alerts    bool   `help:"Print, in place of warnings, each change of what concerns the driver: approaching, within or clear."`
	Objects   bool   `help:"Also print the objects that roadside sensors and other stations perceive."`
	StationID uint32 `help:"Station id in the vehicle's messages; random by default." placeholder:"N"`
	Trace     string `placeholder:"FILE" help:"Write subscriptions and warnings to a CSV file."`
	Name      string `help:"The vehicle's name in the trace; by default the track's, or the station id."`

	Report            string                `group:"A hazard of its own" placeholder:"CAUSE" help:"Warn others of a hazard at the first fix, such as stationaryVehicle, until the vehicle stops."`
	RelevanceDistance geo.RelevanceDistance `group:"A hazard of its own" default:"3" help:"How far the report matters, 0 to 7."`
	Validity          time.Duration         `group:"A hazard of its own" default:"10m" help:"How long it lasts at most."`
}

func (c *obuCommand) Run(ctx context.Context, log *slog.Logger) error {
	unit, err := c.Vehicle.config(log)
	if err != nil {
		return err
	}
	unit.StationID = c.StationID
	cfg := vehicle.Config{
		Vehicle: unit, At: c.At, Track: c.Track, GPSD: c.GPSD, OBD: c.OBD, Speedup: c.Speedup, Drain: c.Drain,
		Trace: c.Trace, Name: c.Name, Out: os.Stdout, Alerts: c.Alerts, Objects: c.Objects,
	}
	if c.Report != "" {
		cause, err := its.ParseCause(c.Report)
		if err != nil {
			return fmt.Errorf("--report: %w", err)
		}
		cfg.Report = &obu.Hazard{Cause: cause, Relevance: c.RelevanceDistance, Validity: c.Validity}
	}
	return vehicle.Run(ctx, cfg)
}
