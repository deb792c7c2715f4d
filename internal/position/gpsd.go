package position

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	gpsdPort  = "2947"
	gpsdWatch = `?WATCH={"enable":true,"json":true};` + "\n"
)

// GPSD returns a source that follows the gpsd at HOST or HOST:PORT, and
// connects again whenever it goes away.
func GPSD(address string, o Options) (Source, error) {
	hostPort := strings.TrimPrefix(strings.TrimPrefix(address, "gpsd://"), "tcp://")
	if _, _, err := net.SplitHostPort(hostPort); err != nil {
		hostPort = net.JoinHostPort(strings.Trim(hostPort, "[]"), gpsdPort)
	}
	_, port, _ := net.SplitHostPort(hostPort)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || strings.Contains(hostPort, "/") {
		return nil, fmt.Errorf("gpsd address %q: write it as HOST or HOST:PORT", address)
	}
	o = o.withDefaults()
	o.Log = o.Log.With("gpsd", hostPort)
	// gpsd is silent while it has no receiver, so only TCP's keep-alive can
	// tell that the connection is dead.
	dialer := net.Dialer{
		Timeout:         5 * time.Second,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: fixLifetime, Interval: time.Second, Count: 5},
	}
	return follow(o, func(ctx context.Context) (connection, error) {
		conn, err := dialer.DialContext(ctx, "tcp", hostPort)
		if err != nil {
			return connection{}, err
		}
		if _, err := io.WriteString(conn, gpsdWatch); err != nil {
			conn.Close()
			return connection{}, err
		}
		var d gpsdDecoder
		return connection{
			ReadCloser: conn,
			decode: func(line []byte, push func(Fix)) {
				if err := d.decode(line, push); err != nil {
					if d.damaged++; d.damaged&(d.damaged-1) == 0 { // ever more seldom
						o.Log.Warn("skipped a report from gpsd", "cause", err, "count", d.damaged)
					}
				}
			},
			quiet: func() error { d.device = ""; return nil },
		}, nil
	}), nil
}

// gpsdReport holds what we read of the classes TPV, DEVICE and ERROR in
// gpsd_json(5). gpsd leaves out each value that it does not have.
type gpsdReport struct {
	Class  string  `json:"class"`
	Device string  `json:"device"`
	Mode   int     `json:"mode"` // 0 unknown, 1 no fix, 2 and 3 the dimensions
	Lat    float64 `json:"lat"`
	Lon    float64 `json:"lon"`
	AltHAE float64 `json:"altHAE"`
	Alt    float64 `json:"alt"` // all that gpsd has before 3.20
	Speed  float64 `json:"speed"`
	Track  float64 `json:"track"`

	Path      string          `json:"path"`
	Activated json.RawMessage `json:"activated"` // a time, or 0 for a device that has gone
	Message   string          `json:"message"`
}

// gpsdDecoder stays with one receiver for as long as that has a fix, since
// gpsd interleaves the reports of all that it has.
type gpsdDecoder struct {
	device  string
	damaged int
}

func (d *gpsdDecoder) decode(line []byte, push func(Fix)) error {
	nan := math.NaN()
	r := gpsdReport{Lat: nan, Lon: nan, AltHAE: nan, Alt: nan, Speed: nan, Track: nan}
	err := json.Unmarshal(line, &r)
	switch {
	case err != nil && (r.Class == "" || r.Class == "TPV"): // Other classes use our names for other types.
		return err
	case r.Class == "ERROR":
		return fmt.Errorf("gpsd says %q", r.Message)
	case r.Class == "DEVICE" && r.Path == d.device && string(r.Activated) == "0":
		d.device = ""
		push(Unavailable(time.Time{}))
	case r.Class == "TPV" && (d.device == "" || d.device == r.Device):
		fix := Fix{
			Valid: r.Mode >= 2, Position: geo.Position{Latitude: r.Lat, Longitude: r.Lon},
			Altitude: r.AltHAE, Speed: r.Speed, Heading: r.Track,
		}.plausible()
		if r.Mode < 3 {
			fix.Altitude = nan
		} else if fix.Valid && math.IsNaN(fix.Altitude) {
			fix.Altitude = r.Alt
		}
		if d.device = ""; fix.Valid {
			d.device = r.Device
		}
		push(fix)
	}
	return nil
}
