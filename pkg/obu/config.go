package obu

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// maxMargin is the widest margin, in metres.
const maxMargin = 20000

// Config describes a vehicle. Start from Defaults, and set Broker, a radio or both.
type Config struct {
	// Broker is an mqtt://, mqtts://, ws:// or wss:// URL.
	Broker string
	// Token is the MQTT password. With one, the vehicle also publishes its CAMs
	// and its own DENMs on the uplink.
	Token string
	// User goes with the token, for a broker that minds the name.
	User string
	// TLS is for mqtts:// and wss://. Nil trusts the system's roots.
	TLS *tls.Config

	// Radio is an ocb://, eth:// or udp:// URL. Modem is a radio of the caller's own.
	Radio string
	Modem Modem

	// StationID is in each message that the vehicle sends. Zero picks one at random.
	StationID   uint32
	StationType its.TrafficParticipantType
	// NoCAMs keeps the vehicle from telling others where it is.
	NoCAMs bool

	// PKI, where it has a folder, signs all that is sent and verifies all that arrives.
	PKI PKI

	// VehiclesNegate lets another vehicle end a hazard that it did not report. A
	// roadside unit always may.
	VehiclesNegate bool

	// Zoom is that of the tiles.
	Zoom int
	// Margin is the distance, in metres, within which every tile is held.
	Margin float64
	// Lookahead adds the tiles within the margin of the way straight ahead, as far
	// as the vehicle will get in this time.
	Lookahead time.Duration
	// Linger is how long a tile is kept once it is no longer needed, so that a
	// position that wavers on a border causes no churn.
	Linger time.Duration

	// OnWarning gets each new, updated, cancelled or expired warning once, in
	// order and one at a time. It may call the vehicle, but not wait for Settle,
	// and must return soon: the link that brought the warning waits for it.
	OnWarning func(Warning)
	// OnAlert is told when a hazard begins to concern the driver, when the vehicle
	// enters its zone, and when it no longer does. Alerts come in order and one at
	// a time, from within Move or after OnWarning. The same rules hold, and it may
	// run at the same time as OnWarning.
	OnAlert func(Alert)
	// Objects subscribes to perceived objects too, as OnObjects does. Those that the
	// radio brings need neither.
	Objects bool
	// OnObjects gets the perceived objects of which there is news, the nearest first,
	// without the vehicle itself. It runs on a goroutine of its own and holds up no
	// warning: if it is slow, it gets only the latest of each object.
	OnObjects func([]Object)
	// OnTile is told of each subscription and unsubscription as it is sent. The
	// same rules hold, and it may run at the same time as OnWarning.
	OnTile func(TileChange)
	// Log may be nil.
	Log *slog.Logger
}

// PKI describes signing and verification (ETSI TS 103 097). Without a Dir the
// vehicle sends unsigned, and reads signed packets without a check.
type PKI struct {
	// Dir holds the certificates to trust, and the vehicle's tickets with their
	// keys. One that sends no CAMs needs no ticket. It is read again as it changes.
	Dir string
	// Policy is what becomes of a packet that does not verify: "strict", the
	// default, drops it; "report" marks it; "off" checks nothing.
	Policy string
	// MaxCAMAge and MaxDENMAge bound the age of a signature. Zero is 2 s and 10 minutes.
	MaxCAMAge, MaxDENMAge time.Duration
	// Countries, in UN M49 codes, refuses a certificate that lists only others.
	Countries []uint16
}

// Defaults returns the configuration of a passenger car, with no link yet.
func Defaults() Config {
	return Config{
		StationType: its.TrafficParticipantTypePassengerCar,
		Zoom:        quadkey.DefaultZoom, Margin: 56, Lookahead: 4 * time.Second, Linger: 3 * time.Second,
	}
}

func (cfg Config) validate() error {
	switch {
	case cfg.Broker == "" && cfg.Radio == "" && cfg.Modem == nil:
		return errors.New("the vehicle needs a broker, a radio or both")
	case cfg.Radio != "" && cfg.Modem != nil:
		return errors.New("a radio and a modem are both given: want one of them")
	case !(cfg.Margin >= 0 && cfg.Margin <= maxMargin):
		return fmt.Errorf("margin is %v: want metres from 0 to %d", cfg.Margin, maxMargin)
	case cfg.Lookahead < 0:
		return fmt.Errorf("lookahead is %v: want 0 or more", cfg.Lookahead)
	case cfg.Linger < 0 || cfg.Linger > 24*time.Hour:
		return fmt.Errorf("linger is %v: want 0 to 24h", cfg.Linger)
	}
	return quadkey.ValidateZoom(cfg.Zoom)
}

// Fix is the vehicle's place and motion at one time. NaN means unavailable.
type Fix struct {
	Time time.Time
	// Valid is false while there is no position.
	Valid    bool
	Position geo.Position
	// Altitude is in metres above the WGS84 ellipsoid.
	Altitude float64
	// Speed is in metres a second.
	Speed float64
	// Heading is in degrees clockwise from north.
	Heading float64
}

// At returns a fix of this moment that has a position and nothing more.
func At(p geo.Position) Fix {
	return Fix{Time: time.Now(), Valid: true, Position: p, Altitude: math.NaN(), Speed: math.NaN(), Heading: math.NaN()}
}

// Lost returns the fix of a vehicle that does not know where it is.
func Lost() Fix {
	fix := At(geo.Position{})
	fix.Valid = false
	return fix
}

// TileChange is a subscription or an unsubscription.
type TileChange struct {
	Subscribed bool
	Tile       quadkey.Tile
	// Fix is the vehicle's latest when it decided on the change.
	Fix Fix
}
