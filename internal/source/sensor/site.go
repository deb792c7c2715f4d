package sensor

import (
	"cmp"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
)

// site turns the detector's hazards, which are in metres, into reports and back.
type site struct {
	frame.Placement
	// name and a dot begin the ids of this sensor's events.
	name      string
	validity  time.Duration
	relevance *geo.RelevanceDistance
}

func newSite(cfg Config) site {
	name := cmp.Or(cfg.Name, fmt.Sprintf("lidar-%08x", crc32.ChecksumIEEE([]byte(cfg.Origin.String()))))
	return site{frame.Placement{Origin: *cfg.Origin, Rotation: cfg.Rotation}, name, cfg.Validity, cfg.Relevance}
}

func (s site) position(p lanes.Point) geo.Position {
	at := geo.Shift(s.Origin, p.X, p.Y)
	return geo.Position{Latitude: math.Round(at.Latitude*1e7) / 1e7, Longitude: math.Round(at.Longitude*1e7) / 1e7}
}

func (s site) report(h detect.Hazard) client.Report {
	at := s.position(h.At)
	r := client.Report{
		ID: s.name + "." + h.ID, Latitude: at.Latitude, Longitude: at.Longitude, Cause: h.Kind.Cause(), SubCause: h.SubCause,
		Quality: h.Quality, Validity: int(s.validity.Seconds()), RelevanceDistance: cmp.Or(s.relevance, new(relevance(h))),
	}
	if h.Direction != (lanes.Point{}) {
		r.Heading = new(math.Mod(math.Round(h.Direction.Bearing()*10), 3600) / 10)
	}
	switch {
	case h.Kind == detect.WrongWay:
		r.Speed = new(math.Round(h.Speed*10) / 10)
	case h.BothWays:
		r.TrafficDirection = "allTrafficDirections"
	case r.Heading != nil:
		r.TrafficDirection = "upstreamTraffic"
	}
	for _, p := range h.Zone {
		r.Zone = append(r.Zone, s.position(p))
	}
	return r
}

// relevance gives a driver at least half a minute.
func relevance(h detect.Hazard) geo.RelevanceDistance {
	switch {
	case h.Fast && h.Kind == detect.WrongWay:
		return geo.LessThan5km
	case h.Fast:
		return geo.LessThan1000m
	}
	return geo.LessThan500m
}

// hazard returns what an event at the edge was, if it is this sensor's.
func (s site) hazard(e client.Event) (h detect.Hazard, ours bool) {
	if h.ID, ours = strings.CutPrefix(e.ID, s.name+"."); !ours {
		return h, false
	}
	h.SubCause, h.Quality = e.SubCause, e.Quality
	h.At.X, h.At.Y = geo.Offset(s.Origin, geo.Position{Latitude: e.Latitude, Longitude: e.Longitude})
	if e.Heading != nil {
		h.Direction = lanes.Toward(*e.Heading)
	}
	for h.Kind = range detect.Kinds {
		if h.Kind.Cause() == e.Cause {
			return h, true
		}
	}
	return h, false
}

func (s site) print(out io.Writer, c detect.Change) error {
	r := s.report(c.Hazard)
	return json.NewEncoder(out).Encode(struct {
		Status    detect.Status `json:"status"`
		ID        string        `json:"id"`
		Time      string        `json:"time"`
		Cause     string        `json:"cause"`
		SubCause  int           `json:"subCause"`
		Latitude  float64       `json:"latitude"`
		Longitude float64       `json:"longitude"`
		Heading   *float64      `json:"heading"`
		Object    string        `json:"object"`
	}{c.Status, r.ID, textfile.FormatTime(c.Time), r.Cause, r.SubCause, r.Latitude, r.Longitude, r.Heading, c.Object})
}
